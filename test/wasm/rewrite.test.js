import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';

test('an imported memory is created from its limits, and gets its data', async () => {
  const actor = await startForTest(`(module
    (import "env" "memory" (memory 2 3)) (data (i32.const 8) "hi")
    (func (export "grow") (result i32) (memory.grow (i32.const 1))))`);
  expect(await actor.memory.readString(8)).toBe('hi');
  expect([await actor.exports.grow(), await actor.exports.grow()]).toEqual([2, -1]);
});

test('an imported memory may be shared', async () => {
  const actor = await startForTest(`(module (import "env" "memory" (memory 1 1 shared))
    (func (export "next") (result i32) (i32.atomic.rmw.add (i32.const 0) (i32.const 1))))`);
  expect([await actor.exports.next(), await actor.exports.next()]).toEqual([0, 1]);
});

test('imported tables keep their indices, ahead of defined ones', async () => {
  const actor = await startForTest(`(module
    (import "env" "a" (table $a 3 funcref)) (import "env" "b" (table $b 5 externref)) (table $c 7 funcref)
    (func (export "sizes") (result i32 i32 i32) (table.size $a) (table.size $b) (table.size $c)))`);
  expect(await actor.exports.sizes()).toEqual([3, 5, 7]);
});

test('an imported tag keeps its index and stays distinct from defined ones', async () => {
  const actor = await startForTest(`(module
    (import "env" "outer" (tag $outer (param i32))) (tag $own (param i64))
    (func (export "f") (result i32)
      (try (result i32) (do (throw $outer (i32.const 7))) (catch $own drop (i32.const 0)) (catch $outer))))`);
  expect(await actor.exports.f()).toBe(7);
});

test('imports of one name and different types stay apart', async () => {
  const onImport = (state, { signature }) => ({ results: [signature.results[0] === 'i32' ? 1 : 2n], state });
  const actor = await startForTest(
    `(module
      (import "env" "x" (func $a (result i32))) (import "env" "x" (memory 1))
      (import "env" "x" (func $b (result i64)))
      (func (export "f") (result i32 i64) (call $a) (call $b)))`,
    { onImport },
  );
  expect(await actor.exports.f()).toEqual([1, 2n]);
});

test('the start function runs once, and is no export', async () => {
  const actor = await startForTest(`(module (global $n (export "n") (mut i32) (i32.const 0))
    (func $begin (global.set $n (i32.add (global.get $n) (i32.const 1)))) (start $begin))`);
  expect(await actor.getGlobal('n')).toBe(1);
  await failsWith('function_not_found', actor.call('function0'));
});

test('a function that only its export declares can still be referred to', async () => {
  const actor = await startForTest(`(module
    (func $f (export "f") (export "g") (result i32) (ref.is_null (ref.func $f))))`);
  expect([await actor.exports.f(), await actor.exports.g()]).toEqual([0, 0]);
});
