import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { startLibc } from './support.js';

async function startPrinting(source, options) {
  const printed = { stdout: '', stderr: '' };
  const to = (name) => (bytes) => (printed[name] += bytes);
  const streams = { stdout: to('stdout'), stderr: to('stderr') };
  return {
    printed,
    actor: await startForTest(source, { builtins: 'auto', strict: true, ...streams, ...options }),
  };
}

test('a guest from bare clang runs unmodified', async () => {
  const { actor, printed } = await startPrinting('fixtures/bare.wasm', { args: ['bare', 'één'] });
  expect(await actor.exports.constructed()).toBe(1);
  expect(await actor.ccall('greet', 'string', ['string', 'number'], ['Ada', 1.655])).toBe(
    'Hello, Ada! You are 1.66 m tall.',
  );
  await actor.exports.mixed();
  expect(await actor.run()).toBe(2);
  expect(printed.stdout).toBe('-1 1099511627776 x 0.5 six 7.250000 8\n0: bare\n1: één\n');
  expect((await actor.closed).reason).toBe('exited');
});

const step = (name, digit) => `(func $${name} (export "${name}")
  (global.set $log (i32.add (i32.mul (global.get $log) (i32.const 10)) (i32.const ${digit}))))`;
const STARTS = `(global $log (export "log") (mut i32) (i32.const 0)) (start $begin)
  ${step('begin', 1)} ${step('__post_instantiate', 2)} ${step('__wasm_call_ctors', 3)}`;

test.each([
  [['libc'], ''],
  [['libc'], '(func (export "_initialize") (call $__wasm_call_ctors))'],
])('constructors run once with %j %s', async (builtins, more) => {
  const source = `(module ${STARTS} ${more})`;
  const actor = await startForTest(source, { builtins });
  expect(await actor.getGlobal('log')).toBe(123);
  const twin = await startForTest(source, { builtins, snapshot: await actor.snapshot() });
  expect(await twin.getGlobal('log')).toBe(123);
});

test('NaN and Infinity are given', async () => {
  const { actor } = await startPrinting(`(module
    (global (export "nan") (import "global" "NaN") f64) (global (export "inf") (import "global" "Infinity") f64))`);
  expect([await actor.getGlobal('nan'), await actor.getGlobal('inf')]).toEqual([NaN, Infinity]);
});

test('abort and its kin trap, and exit ends the actor', async () => {
  const { actor, c } = await startLibc();
  expect((await failsWith('wasm_trap', c.abort(-3))).message).toContain('abort(-3)');
  for (const call of [c.abortStackOverflow(1), c.nullFunc_X(1), c.__cxa_throw(0, 0, 0)].map((call) =>
    failsWith('wasm_trap', call),
  ))
    await call;
  expect((await failsWith('exited', c.exit(-1))).exitCode).toBe(-1);
  expect((await actor.closed).reason).toBe('exited');
});

test('the clocks agree', async () => {
  const { actor, c } = await startLibc();
  const before = await c.clock();
  expect(await c.clock_gettime(0, 64)).toBe(0);
  const fields = Buffer.from(await actor.memory.read(64, 12));
  const time = fields.readBigInt64LE(0) * 10n ** 9n + BigInt(fields.readInt32LE(8));
  expect(time).toBeGreaterThanOrEqual(before);
  expect(time).toBeLessThanOrEqual(await c.clock());
});

test('the upper half of a result is part of a snapshot', async () => {
  const { actor, c } = await startLibc();
  await c.setTempRet0(-5);
  const twin = await startLibc({ snapshot: await actor.snapshot() });
  expect(await twin.c.getTempRet0()).toBe(-5);
});

test.each(['"bsearch") (param i32)', '"strlen") (param f64) (result i32)', '"constructor") (param i32)'])(
  'what it lacks is never faked: %s',
  async (rest) => {
    const actor = await startForTest(`(module (func (export "f") (import "env" ${rest}))`, {
      builtins: ['libc'],
    });
    await failsWith('import_failed', actor.exports.f(0));
  },
);

/** An AssemblyScript string whose characters begin at `at`. */
const text = (at, value) =>
  `(data (i32.const ${at - 4}) "${Buffer.concat([
    Uint8Array.of(value.length * 2, 0, 0, 0),
    Buffer.from(value, 'utf16le'),
  ])
    .toString('hex')
    .replace(/../g, '\\$&')}")`;
const importing = (name, type) => `(module (func (export "f") (import "env" "${name}") ${type})
  (memory 1) ${text(20, 'Nö €')} ${text(60, 'main.ts')})`;

test("AssemblyScript's abort traps with its message and place", async () => {
  const { actor } = await startPrinting(importing('abort', '(param i32 i32 i32 i32)'));
  expect((await failsWith('wasm_trap', actor.exports.f(20, 60, 7, 3))).message).toContain(
    'Nö € in main.ts:7:3',
  );
  expect((await failsWith('wasm_trap', actor.exports.f(0, 60, 7, 3))).message).toContain('abort in main.ts');
  await failsWith('out_of_bounds', actor.exports.f(2, 0, 0, 0));
});

test.each([
  [
    'trace',
    '(param i32 i32 f64 f64 f64 f64 f64)',
    [20, 2, -1.5, 2, 3, 4, 5],
    { stdout: '', stderr: 'trace: Nö € -1.5, 2\n' },
  ],
  ['console.log', '(param i32)', [20], { stdout: 'Nö €\n', stderr: '' }],
  ['console.error', '(param i32)', [20], { stdout: '', stderr: 'Nö €\n' }],
])("AssemblyScript's %s prints", async (name, type, args, expected) => {
  const { actor, printed } = await startPrinting(importing(name, type));
  await actor.exports.f(...args);
  expect(printed).toEqual(expected);
});

test("AssemblyScript's seed and date come from outside", async () => {
  const seed = (await startPrinting(importing('seed', '(result f64)'))).actor.exports.f;
  expect(await seed()).not.toBe(await seed());
  const before = Date.now();
  const now = await (await startPrinting(importing('Date.now', '(result f64)'))).actor.exports.f();
  expect(now).toBeGreaterThanOrEqual(before);
  expect(now).toBeLessThanOrEqual(Date.now());
});
