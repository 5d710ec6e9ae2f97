import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { passThrough, startAuto, startPassing } from './support.js';

const PAGE = 65536;
const stackOf = (pointer) => `
  (global $top (mut ${pointer}) (${pointer}.const 60000))
  (func (export "emscripten_stack_get_current") (result ${pointer}) (global.get $top))
  (func (export "_emscripten_stack_restore") (param ${pointer}) (global.set $top (local.get 0)))
  (func (export "_emscripten_stack_alloc") (param ${pointer}) (result ${pointer})
    (global.set $top (${pointer}.sub (global.get $top) (local.get 0))) (global.get $top))`;

const JUMPER = `(module
  (func (export "whole") (import "env" "invoke_jj") (param i32 i64) (result i64))
  (func (export "halves") (import "env" "invoke_vj") (param i32 i32 i32))
  (func $jump (import "env" "_emscripten_throw_longjmp"))
  (global $threw (export "threw") (mut i32) (i32.const 0))
  (global $seen (export "seen") (mut i32) (i32.const 0))
  (table 4 funcref) (elem (i32.const 1) $next $leave) ${stackOf('i32')}
  (func (export "setThrew") (param i32 i32) (global.set $threw (local.get 0)))
  (func (export "dynCall_vj") (param i32 i32 i32) (global.set $seen (local.get 2)))
  (func $next (param i64) (result i64) (i64.add (local.get 0) (i64.const 1)))
  (func $leave (param i64) (result i64) (global.set $top (i32.const 8)) (call $jump) (unreachable)))`;

test('invoke calls its target, and a jump restores the stack and sets the flag', async () => {
  const actor = await startAuto(JUMPER);
  const { whole, halves, emscripten_stack_get_current: top } = actor.exports;
  expect([await whole(1, 2n ** 60n), await actor.getGlobal('threw')]).toEqual([2n ** 60n + 1n, 0]);
  expect([await whole(2, 1n), await actor.getGlobal('threw'), await top()]).toEqual([0n, 1, 60000]);
  await halves(1, 2, 3);
  expect(await actor.getGlobal('seen')).toBe(3);
  for (const slot of [0, 4, -1])
    expect((await failsWith('wasm_trap', whole(slot, 0n))).message).toContain('bad function pointer');
});

test('setjmp in its newer form knows its own frame', async () => {
  const { c } = await startPassing({ __wasm_setjmp: 'i32 i32 i32', __wasm_setjmp_test: 'i32 i32 -> i32' });
  await c.__wasm_setjmp(64, 3, 500);
  expect([await c.__wasm_setjmp_test(64, 500), await c.__wasm_setjmp_test(64, 600)]).toEqual([3, 0]);
});

test.each(['i32', 'i64'])(
  'with %s pointers, the heap grows to the cap and bytes are copied',
  async (pointer) => {
    const { actor, c } = await startPassing(
      { emscripten_resize_heap: `${pointer} -> i32`, _emscripten_memcpy_js: `${pointer} `.repeat(3) },
      `(memory ${pointer} 1) (data (${pointer}.const 8) "pear")`,
      { limits: { memoryBytes: 20 * PAGE, fuel: 1000 } },
    );
    const resize = async (bytes) => [
      await c.emscripten_resize_heap(bytes),
      (await actor.memory.size()) / PAGE,
    ];
    expect(await resize(18 * PAGE + 1)).toEqual([1, 19]);
    expect(await resize(20 * PAGE + 1)).toEqual([0, 19]);
    expect(await resize(2 ** 32 - 1)).toEqual([0, 19]);
    expect(await resize(20 * PAGE)).toEqual([1, 20]);

    await c._emscripten_memcpy_js(19 * PAGE, 8, 4);
    expect(await actor.memory.readString(19 * PAGE)).toBe('pear');
    await failsWith('out_of_bounds', c._emscripten_memcpy_js(20 * PAGE - 1, 8, 4));
    await failsWith('out_of_fuel', c._emscripten_memcpy_js(0, PAGE, PAGE));
  },
);

test('no heap of the host is laid over a hidden one', async () => {
  const actor = await startAuto(passThrough({ emscripten_resize_heap: 'i32 -> i32', abort: '' }));
  expect((await failsWith('malloc_failed', actor.memory.malloc(8))).message).toContain('EXPORTED_FUNCTIONS');
});

test.each([
  ['i32', 4],
  ['i64', 8],
])('main runs after the constructors, with %s arguments on the stack', async (pointer, bytes) => {
  const printed = [];
  const say = (at) => `(call $out (${pointer}.const ${at}))`;
  const actor = await startAuto(
    `(module (func $out (import "env" "emscripten_out") (param ${pointer}))
      (memory ${pointer} 1) (data (${pointer}.const 8) "stack\\00ctors\\00exit") ${stackOf(pointer)}
      (func (export "emscripten_stack_init") ${say(8)})
      (func (export "__wasm_call_ctors") ${say(14)})
      (func (export "__funcs_on_exit") ${say(20)})
      (func (export "__main_argc_argv") (param i32 ${pointer}) (result i32)
        (call $out (${pointer}.load offset=${bytes} (local.get 1))) (i32.sub (i32.const 0) (local.get 0))))`,
    { args: ['program', 'één'], stdout: (line) => printed.push(String(line)) },
  );
  expect(await actor.run()).toBe(-2);
  expect(printed.join('')).toBe('stack\nctors\néén\nexit\n');
  expect(Number(await actor.exports.emscripten_stack_get_current())).toBe(60000);
});

test('abort and assert trap with their reason', async () => {
  const { c } = await startPassing(
    { _abort_js: '', __assert_fail: 'i32 i32 i32 i32' },
    '(memory 1) (data (i32.const 8) "n > 0\\00cart.c\\00add")',
  );
  expect((await failsWith('wasm_trap', c._abort_js())).message).toContain('abort()');
  expect((await failsWith('wasm_trap', c.__assert_fail(8, 14, 12, 21))).message).toContain(
    'the assertion `n > 0` failed in add at cart.c:12',
  );
});

test('what is not there fails', async () => {
  const { c } = await startPassing({
    __syscall_openat: 'i32 i32 i32 i32 -> i32',
    __syscall_ioctl: 'i32 i32 i32 -> i32',
    _emscripten_system: 'i32 -> i32',
    emscripten_asm_const_int: 'i32 i32 i32 -> i32',
    emscripten_resize_heap: 'f64 -> i32',
  });
  expect(
    await Promise.all([c.__syscall_openat(0, 8, 0, 0), c.__syscall_ioctl(1, 0, 0), c._emscripten_system(8)]),
  ).toEqual([-52, -59, -52]);
  await failsWith('import_failed', c.emscripten_asm_const_int(0, 0, 0));
  await failsWith('import_failed', c.emscripten_resize_heap(1));
});

test('getentropy fills its buffer, up to 256 bytes', async () => {
  const { c, ints } = await startPassing({ getentropy: 'i32 i32 -> i32' });
  expect([await c.getentropy(0, 256), await c.getentropy(256, 257)]).toEqual([0, -1]);
  expect(new Set(await ints(0, 64)).size).toBeGreaterThan(60);
  expect(await ints(256, 1)).toEqual([0]);
});

test('minified names are refused, unless the caller answers them', async () => {
  const source = '(module (func (export "c") (import "a" "a") (result i32)) (memory (export "b") 1))';
  expect((await failsWith('link_failed', startAuto(source))).message).toMatch(/minified.*-O2/);
  const { exports } = await startAuto(source, { imports: { a: { a: () => 3 } } });
  expect(await exports.c()).toBe(3);
});

test("beside libc, a module that is not Emscripten's keeps WAMR's meanings", async () => {
  const { actor, c } = await startPassing({ clock_gettime: 'i32 i32 -> i32' }, undefined, {
    builtins: ['emscripten', 'libc'],
  });
  await c.clock_gettime(0, 8);
  expect(Buffer.from(await actor.memory.read(8, 8)).readBigInt64LE()).toBeLessThan(2n ** 32n);
});

test('its state is in a snapshot, and the stored sample opens', async () => {
  const source = 'fixtures/formats/emscripten-1.wasm';
  const actor = await startAuto(source);
  const empty = await actor.snapshot();
  await actor.exports.set(9);
  const snapshot = await actor.snapshot();
  expect(await (await startAuto(source, { snapshot })).exports.get()).toBe(9);
  await failsWith('invalid_snapshot', startForTest(source, { snapshot }));
  await actor.restore(empty);
  expect(await actor.exports.get()).toBe(0);
  await actor.restore(readFileSync('fixtures/formats/emscripten-1.msgpack'));
  expect(await actor.exports.get()).toBe(42);
});
