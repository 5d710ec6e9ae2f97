import { expect, test } from 'vitest';
import { asking, counting } from '../supervisor/guests.js';
import { failsWith, startForTest } from '../support.js';

const guest = `(module
  (memory 1) (table 1 funcref) (tag $oops)
  (func $inner unreachable)
  (func $outer (export "unreachable") (call $inner))
  (func (export "divide") (drop (i32.div_u (i32.const 1) (i32.const 0))))
  (func (export "load") (drop (i32.load (i32.const 65536))))
  (func (export "indirect") (call_indirect (i32.const 0)))
  (func $recurse (export "recurse") (call $recurse))
  (func (export "throw") (throw $oops))
  (func (export "seven") (result i32) (i32.const 7)))`;

test.each([
  ['unreachable', /unreachable/],
  ['divide', /by zero/],
  ['load', /out of bounds/],
  ['indirect', /null function|signature mismatch/],
  ['recurse', /stack/],
  ['throw', /exception/i],
])('the trap of %s names its kind, and the actor lives on', async (name, kind) => {
  const actor = await startForTest(guest);
  expect((await failsWith('wasm_trap', actor.call(name))).message).toMatch(kind);
  expect(await actor.exports.seven()).toBe(7);
});

test("a trap shows the guest's stack", async () => {
  const actor = await startForTest(guest);
  expect((await failsWith('wasm_trap', actor.call('unreachable'))).stack).toMatch(/inner.*\n.*outer/);
});

test('endless recursion that calls an import on each level traps, and later calls are right', async () => {
  // Many live values make each frame large, so the stack runs out after few round trips.
  const values = Array.from({ length: 100 }, (_, i) => i);
  const actor = await startForTest(
    `(module
      (import "env" "ask" (func $ask (param i32) (result i32)))
      (memory 1) (export "ask" (func $ask))
      (func $down (export "down") (result i64)
        ${values.map((i) => `(i64.load (i32.const ${8 * i}))`).join('')}
        (drop (call $ask (i32.const -1)))
        (call $down) ${'i64.add '.repeat(values.length)}))`,
    { onImport: counting },
  );
  for (const n of [1, 2, 3]) {
    await failsWith('wasm_trap', actor.exports.down());
    expect(await actor.exports.ask(n)).toBe(n);
  }
});

test('a handler that nests without end fails the call, and later calls are right', async () => {
  const actor = await startForTest(asking, { onImport: counting });
  const onImport = async (_, { actor }) => ({
    results: [await actor.exports.ask(0).catch((error) => Promise.reject(error.code))],
  });
  await failsWith('import_failed', actor.call('ask', [0], { onImport }));
  expect(await actor.exports.pow(2, 5)).toBe(32);
});

test.each([
  ['exported', '(global (export "__stack_pointer") (mut i32) (i32.const 4096))'],
  ['named', '(global $__stack_pointer (mut i32) (i32.const 4096))'],
])('an %s __stack_pointer is put back after a trap, at every depth', async (_, global) => {
  const actor = await startForTest(
    `(module (import "env" "f" (func $f)) ${global}
      (func $push (global.set 0 (i32.sub (global.get 0) (i32.const 16))))
      (func (export "pointer") (result i32) (global.get 0))
      (func (export "trap") (call $push) unreachable)
      (func (export "ask") (call $push) (call $f)))`,
    {
      onImport: async (_, { actor }) => {
        await failsWith('wasm_trap', actor.exports.trap());
        throw await actor.exports.pointer();
      },
    },
  );
  await failsWith('wasm_trap', actor.exports.trap());
  expect((await failsWith('import_failed', actor.exports.ask())).cause).toBe(4080);
  expect(await actor.exports.pointer()).toBe(4096);
});

test('an imported tag can be thrown and caught', async () => {
  const actor = await startForTest(`(module
    (import "env" "tag" (tag $tag (param i32)))
    (func (export "f") (result i32) (try (result i32) (do (throw $tag (i32.const 7))) (catch $tag))))`);
  expect(await actor.exports.f()).toBe(7);
});
