import { expect, test } from 'vitest';
import loadWabt from 'wabt';
import { compile } from 'wasm-actors';
import { failsWith, startForTest } from '../../support.js';
import { startAuto } from './support.js';

const SIDE = 'fixtures/side.wasm';
const wabt = await loadWabt();

const leb = (n) => (n < 128 ? [n] : [(n % 128) + 128, ...leb(Math.floor(n / 128))]);
const sized = (bytes) => [...leb(bytes.length), ...bytes];
const sizes = (bytes, slots = 0) => [bytes, 2, slots, 0].flatMap(leb);

function withSection(name, contents, text) {
  const binary = wabt.parseWat('side.wat', text).toBinary({}).buffer;
  const section = [0, ...sized([...sized([...Buffer.from(name)]), ...contents])];
  return Buffer.concat([binary.subarray(0, 8), Buffer.from(section), binary.subarray(8)]);
}
const side = (info, text) => withSection('dylink.0', [1, ...sized(info)], text);

test('data, function pointers and weak symbols are relocated, and constructors run once', async () => {
  let printed = '';
  const actor = await startAuto(SIDE, { strict: true, stdout: (bytes) => (printed += bytes) });
  const { count, step, samePointer, hasMissing } = actor.exports;
  expect(await Promise.all([count(), step(0, 7), step(1, 7), samePointer(), hasMissing()])).toEqual([
    16, 14, 21, 1, 0,
  ]);
  await actor.ccall('greet', 'number', ['string'], ['Ada']);
  expect(printed).toBe('Hello, Ada!\n');

  const { exports } = await startAuto(SIDE, { snapshot: await actor.snapshot() });
  expect([await exports.count(), await exports.step(0, 4)]).toEqual([17, 8]);
});

test('longjmp reaches the right setjmp, and gives the stack back', async () => {
  const { exports } = await startAuto(SIDE, { limits: { fuel: 1e8, memoryBytes: 2 ** 20 } });
  expect([await exports.jump(0, 5), await exports.jump(11, 9), await exports.jump(4, 0)]).toEqual([5, 9, 1]);
  expect(await exports.jumpOften(1000)).toBe(1000);
  expect((await failsWith('wasm_trap', exports.jumpNowhere())).message).toContain('longjmp with no setjmp');
  expect(await exports.jump(1, 2)).toBe(2);
});

test('a stack overflow traps before it reaches the data', async () => {
  const { exports } = await startAuto(SIDE);
  await failsWith('wasm_trap', exports.recurse(100));
  expect([await exports.recurse(50), await exports.count(), await exports.jump(1, 2)]).toEqual([50, 16, 2]);
});

test('symbols resolve to imports and to its own exports', async () => {
  const source = side(
    sizes(4),
    `(module
      (func $ask (import "env" "ask") (result i32)) (func $shared (import "env" "shared") (result i32))
      (table (import "env" "__indirect_function_table") 0 0 funcref)
      (global $ask (import "GOT.func" "ask") (mut i32))
      (func (export "shared") (result i32) (i32.const 2))
      (func (export "sum") (result i32) (i32.add (call $shared) (call_indirect (result i32) (global.get $ask)))))`,
  );
  const { exports } = await startAuto(source, { imports: { env: { ask: () => 40 } } });
  expect(await exports.sum()).toBe(42);
});

test('symbols that nothing defines are listed', async () => {
  const source = side(
    sizes(0),
    '(module (global (import "GOT.mem" "a") (mut i32)) (global (import "GOT.func" "b") (mut i32)))',
  );
  expect((await failsWith('link_failed', startAuto(source))).message).toMatch(
    /"GOT.mem.a".*\n.*"GOT.func.b"/,
  );
  await failsWith('link_failed', startForTest(SIDE));
});

test('the older form loads, and its memory has room for all its data', async () => {
  const globals = 'memoryBase tableBase STACKTOP STACK_MAX ABORT DYNAMICTOP_PTR tempDoublePtr'.split(' ');
  const source = withSection(
    'dylink',
    sizes(300_000, 1),
    `(module
      (func $strlen (import "env" "_strlen") (param i32) (result i32))
      (memory (import "env" "memory") 1) (table (import "env" "table") 0 funcref)
      ${globals.map((name) => `(global $${name} (import "env" "${name}") i32)`).join(' ')}
      (global (import "global" "NaN") f64)
      (data (global.get $memoryBase) "hello") (elem (global.get $tableBase) $length)
      (func $length (result i32) (call $strlen (global.get $memoryBase)))
      (func (export "__post_instantiate")
        (i32.store offset=299996 (global.get $memoryBase) (call_indirect (result i32) (global.get $tableBase))))
      (func (export "_last") (result i32) (i32.load offset=299996 (global.get $memoryBase)))
      (func (export "_end") (result i32) (i32.add (global.get $memoryBase) (i32.const 300000))))`,
  );
  const actor = await startAuto(source, { strict: true });
  expect(await actor.exports._last()).toBe(5);
  expect(await actor.memory.malloc(8)).toBeGreaterThanOrEqual(await actor.exports._end());
  await failsWith('limit_exceeded', startAuto(source, { limits: { memoryBytes: 2 ** 18 } }));
});

test('a dylink section that is cut off, or asks too much, is refused', async () => {
  const text = '(module (memory (import "env" "memory") 0) (table (import "env" "table") 0 funcref))';
  await failsWith('invalid_wasm', compile(side([200], text)));
  for (const info of [sizes(2 ** 32), sizes(0, 2 ** 30), [0, ...leb(5000), 0, 0]])
    await failsWith('limit_exceeded', compile(side(info, text)));
});
