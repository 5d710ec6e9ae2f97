import { describe, expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';

/** A guest whose allocator, by any toolchain's names, counts its live blocks and grows memory for each. */
const guest = (p, allocator) => `(module
  (import "env" "fail" (func $fail))
  (memory ${p === 'i64' ? 'i64' : ''} 1)
  (global $live (export "live") (mut i32) (i32.const 0))
  (global $sp (mut ${p}) (${p}.const 60000))
  (func $take (param $size ${p}) (result ${p})
    (global.set $live (i32.add (global.get $live) (i32.const 1)))
    (${p}.shl (memory.grow (${p}.add (${p}.shr_u (local.get $size) (${p}.const 16)) (${p}.const 1))) (${p}.const 16)))
  (func $give (param ${p}) (global.set $live (i32.sub (global.get $live) (i32.const 1))))
  ${allocator}
  (func (export "sp") (result ${p}) (global.get $sp))
  (func (export "echo") (param ${p}) (result ${p}) (drop (memory.grow (${p}.const 1))) (local.get 0))
  (func (export "byte") (param ${p} ${p}) (result i32) (i32.load8_u (${p}.add (local.get 0) (local.get 1))))
  (func (export "not") (param i32) (result i32) (i32.eqz (local.get 0)))
  (func (export "trap") (param ${p} ${p}) unreachable)
  (func (export "ask") (param ${p}) (call $fail))
  (func (export "spin") (param ${p}) (loop (br 0))))`;

const stack = (p, [save, restore, allocate]) => `
  (func (export "${save}") (result ${p}) (global.get $sp))
  (func (export "${restore}") (param ${p}) (global.set $sp (local.get 0)))
  (func (export "${allocate}") (param ${p}) (result ${p})
    (global.set $sp (${p}.sub (global.get $sp) (local.get 0))) (global.get $sp))`;
const MALLOC = '(export "malloc" (func $take)) (export "free" (func $give))';
const OLD_STACK = ['stackSave', 'stackRestore', 'stackAlloc'];
const BINDGEN = `(func (export "__wbindgen_malloc") (param i32 i32) (result i32) (call $take (local.get 0)))
  (func (export "__wbindgen_free") (param i32 i32 i32) (if (local.get 1) (then (call $give (local.get 0)))))`;

describe.each([
  ['malloc', 'i32', MALLOC],
  ['64-bit malloc', 'i64', MALLOC],
  ['_malloc', 'i32', '(export "_malloc" (func $take)) (export "_free" (func $give))'],
  ['stackAlloc', 'i32', stack('i32', OLD_STACK)],
  [
    'a 64-bit _emscripten_stack_alloc',
    'i64',
    stack('i64', ['emscripten_stack_get_current', '_emscripten_stack_restore', '_emscripten_stack_alloc']),
  ],
  ['wasm-bindgen', 'i32', BINDGEN],
  [
    'AssemblyScript',
    'i32',
    `(func (export "__new") (param i32 i32) (result i32) (call $take (local.get 0)))
    (func (export "__pin") (param i32) (result i32) (local.get 0)) (export "__unpin" (func $give))`,
  ],
])('with %s', (_, pointer, allocator) => {
  const source = guest(pointer, allocator);
  const expectTidy = async (actor) =>
    expect([await actor.getGlobal('live'), Number(await actor.exports.sp())]).toEqual([0, 60000]);

  test('strings, arrays and null pointers cross, while memory grows', async () => {
    const actor = await startForTest(source);
    const echo = actor.cwrap('echo', 'string', ['string']);
    expect(await Promise.all(['é😀', '', null].map((text) => echo(text)))).toEqual(['é😀', '', '']);
    expect(Number(await actor.ccall('echo', 'number', ['string'], [null]))).toBe(0);
    for (const array of [[1, -2], Uint8Array.of(1, 254)]) {
      expect(await actor.ccall('byte', 'number', ['array', 'number'], [array, 1])).toBe(254);
    }
    await expectTidy(actor);
  });

  test('temporaries are freed after a trap, a failed import and the end of fuel', async () => {
    const fail = () => Promise.reject(new Error('no'));
    const actor = await startForTest(source, { imports: { env: { fail } }, limits: { fuel: 1e6 } });
    await failsWith('wasm_trap', actor.ccall('trap', null, ['string', 'array'], ['a', [1]]));
    await failsWith('import_failed', actor.ccall('ask', null, ['string'], ['a']));
    await failsWith('out_of_fuel', actor.ccall('spin', null, ['string'], ['a']));
    await expectTidy(actor);
  });
});

test('booleans cross, and void is undefined', async () => {
  const actor = await startForTest(guest('i32', ''));
  expect(await actor.ccall('not', 'boolean', ['boolean'], [false])).toBe(true);
  expect(await actor.ccall('not', null, ['number'], [5])).toBeUndefined();
});

test('a long string goes on the heap, never past the end of the stack', async () => {
  const long = 'x'.repeat(200_000);
  const both = await startForTest(guest('i32', MALLOC + stack('i32', OLD_STACK)));
  expect(await both.ccall('echo', 'string', ['string'], [long])).toBe(long);
  const stackOnly = await startForTest(guest('i32', stack('i32', OLD_STACK)));
  await failsWith('malloc_failed', stackOnly.ccall('echo', 'string', ['string'], [long]));
});

test("wasm-bindgen's blocks can be freed after a move", async () => {
  const actor = await startForTest(guest('i32', BINDGEN));
  const pointer = await actor.memory.writeString('moved');
  const moved = await startForTest(actor.module, { snapshot: await actor.snapshot() });
  await moved.memory.free(pointer);
  expect(await moved.getGlobal('live')).toBe(0);
  await failsWith('malloc_failed', moved.memory.free(pointer));
});

test.each([
  ['echo', 'array', ['string'], ['a']],
  ['echo', 'string', ['text'], ['a']],
  ['echo', 'string', ['string'], [5]],
  ['echo', 'string', ['string'], []],
  ['echo', 'string', ['array'], [[256]]],
  ['not', 'number', ['boolean'], [1]],
  ['not', 'number', ['number'], [0.5]],
  ['spin', 'number', ['number'], [0]],
])('ccall(%j, %j, %j, %j) is invalid_args', async (...args) => {
  const actor = await startForTest(guest('i32', MALLOC));
  await failsWith('invalid_args', actor.ccall(...args));
});

test('a result of bytes is a plain array that shares its buffer with nothing', async () => {
  const actor = await startForTest(new URL('../../fixtures/plugin.wasm', import.meta.url));
  for (const length of [1, 1000, 3968, 3969, 4090, 100_000]) {
    const bytes = await actor.ccall('upper', 'bytes', ['utf8'], ['a'.repeat(length)], { free: true });
    expect([bytes.constructor, bytes.buffer.byteLength]).toEqual([Uint8Array, length]);
    expect(bytes.every((byte) => byte === 65)).toBe(true);
  }
});
