import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startForTest } from '../support.js';
import { nodeMajor } from './binary.js';

const sample = (name) => readFileSync(new URL(`../../fixtures/formats/${name}`, import.meta.url));
// Node 20 has no multi-memory.
const withMemories = test.skipIf(nodeMajor < 22);

test('a tag that is imported twice is one tag', async () => {
  const catches = (tag) =>
    `(try (result i32) (do (throw $a)) (catch ${tag} (i32.const 1)) (catch_all (i32.const 0)))`;
  const actor = await startForTest(`(module
    (import "env" "oops" (tag $a)) (import "env" "other" (tag $other)) (import "env" "oops" (tag $b)) (tag $own)
    (func (export "f") (result i32 i32 i32) ${catches('$b')} ${catches('$other')} ${catches('$own')}))`);
  expect(await actor.exports.f()).toEqual([1, 0, 0]);
});

test('a mutable global that is imported twice is one global', async () => {
  const actor = await startForTest(
    `(module (import "env" "g" (global $a (mut i32))) (import "env" "g" (global $b (mut i32)))
      (func (export "f") (result i32) (global.set $a (i32.const 7)) (global.get $b)))`,
    { imports: { env: { g: new WebAssembly.Global({ value: 'i32', mutable: true }, 1) } } },
  );
  expect(await actor.exports.f()).toBe(7);
});

test('a table that is imported twice is one table, also after a snapshot', async () => {
  const first = await startForTest(sample('repeated-1.wasm'));
  await first.exports.grow();
  const second = await startForTest(sample('repeated-1.wasm'), { snapshot: await first.snapshot() });
  await second.exports.grow();
  expect([await first.exports.sizes(), await second.exports.sizes()]).toEqual([
    [3, 3],
    [5, 5],
  ]);
});

test('a snapshot in which they were two tables keeps both, and so do its successors', async () => {
  const actor = await startForTest(sample('repeated-1.wasm'));
  await actor.restore(sample('repeated-1.msgpack'));
  expect(await actor.exports.sizes()).toEqual([1, 3]);
  const next = await startForTest(sample('repeated-1.wasm'), { snapshot: await actor.snapshot() });
  await next.exports.grow();
  expect(await next.exports.sizes()).toEqual([1, 5]);
});

withMemories.each([{}, { fuel: 100_000, memoryBytes: 2 ** 20 }])(
  'a memory that is imported twice is one memory that fits both imports, under %j',
  async (limits) => {
    const wat = `(module (import "env" "m" (memory $a 1 3)) (import "env" "m" (memory $b 2)) (memory $own 1)
      (func (export "put") (i32.store $b (i32.const 0) (i32.const 7)))
      (func (export "grow") (result i32) (memory.grow $b (i32.const 1)))
      (func (export "get") (result i32 i32 i32)
        (i32.load $a (i32.const 0)) (memory.size $a) (i32.load $own (i32.const 0))))`;
    const first = await startForTest(wat, { limits });
    await first.exports.put();
    expect([await first.exports.grow(), await first.exports.grow()]).toEqual([2, -1]);
    const second = await startForTest(wat, { limits, snapshot: await first.snapshot() });
    expect(await second.exports.get()).toEqual([7, 3, 0]);
  },
);

withMemories('WAT puts each data segment in the memory that it names', async () => {
  const actor = await startForTest(`(module
    (import "env" "a \\" b" (memory $a 1)) (memory 1) (memory $c 1) (memory $d (data "\\04"))
    (data $named (memory $c) (i32.const 0) "\\03") (data "passive (memory 2)")
    (data (memory 1) (i32.const 0) "\\02") (data (i32.const 0) "\\01")
    (func (export "f") (result i32 i32 i32 i32)
      ${[0, 1, 2, 3].map((memory) => `(i32.load8_u ${memory} (i32.const 0))`).join(' ')}))`);
  expect(await actor.exports.f()).toEqual([1, 2, 3, 4]);
});
