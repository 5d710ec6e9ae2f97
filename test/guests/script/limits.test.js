import { expect, onTestFinished, test } from 'vitest';
import { start, supervise } from 'wasm-actors';
import { failsWith, startForTest } from '../../support.js';
import { INTERPRETER, scriptOf } from './runtime-support.js';

const MEMORY = { memoryBytes: 8 * 2 ** 20 };
const FUEL = { fuel: 20_000_000 };

test.each([
  ['for (;;);', 'out_of_fuel', FUEL],
  ['for (;;) try { for (;;); } catch {}', 'out_of_fuel', FUEL],
  ['for (;;) await 0', 'out_of_fuel', FUEL],
  [`/(a*)*b/.test('a'.repeat(100))`, 'out_of_fuel', FUEL],
  ['const all = []; for (;;) all.push(new Uint8Array(10000))', 'limit_exceeded', MEMORY],
  ['for (let list; ; ) list = { list }', 'limit_exceeded', MEMORY],
  ['for (;;) globalThis.kept = { next: globalThis.kept }', 'limit_exceeded', MEMORY],
  ['return new Uint8Array(2 ** 30).length', 'limit_exceeded', {}],
])('`%s` is %s, and ends the actor', async (code, errorCode, limits) => {
  const actor = await startForTest(INTERPRETER, { limits });
  const [failing, queued] = [actor.exports.run(code), actor.exports.echo(1)];
  await Promise.all([failsWith(errorCode, failing), failsWith('stopped', queued)]);
  expect((await actor.closed).reason).toBe(errorCode);
});

test('an endless loop times out', async () => {
  const actor = await startForTest(INTERPRETER);
  await failsWith('timeout', actor.call('run', ['for (;;);'], { timeoutMs: 50 }));
  expect(actor.alive).toBe(false);
});

test.each(['for (;;);', 'export default class { constructor() { for (;;); } }'])(
  'limits hold for `%s`',
  async (text) => {
    await failsWith('out_of_fuel', start(scriptOf(text), { limits: FUEL }));
    await failsWith('timeout', start(scriptOf(text), { limits: { timeoutMs: 200 } }));
  },
);

test("starting the engine takes none of a script's fuel, and equal calls use equal fuel", async () => {
  const fuelOfCall = async () => {
    const actor = await startForTest(INTERPRETER, { limits: { fuel: 1_000_000 } });
    return (await actor.call('echo', [{ a: 1 }])).fuelUsed;
  };
  const used = await fuelOfCall();
  expect(used).toBeGreaterThan(0);
  expect(await fuelOfCall()).toBe(used);
});

test('too little memory for the engine is limit_exceeded', async () => {
  await failsWith('limit_exceeded', start(INTERPRETER, { limits: { memoryBytes: 18 * 65536 } }));
});

test.each([
  'const f = () => f() + 1; f()',
  'const f = async () => { await f(); }; await f()',
  'const o = { get x() { return this.x; } }; o.x',
  'const f = () => [0].map(f); f()',
  'let p = {}; for (let i = 0; i < 50000; i++) p = new Proxy(p, {}); p.x',
  `new RegExp('('.repeat(200) + '(?:'.repeat(1e5))`,
])('endless recursion is an error of the script, which lives on: %s', async (code) => {
  const { exports } = await startForTest(INTERPRETER);
  expect((await failsWith('guest_error', exports.run(code))).message).toMatch(/stack/);
  expect(await exports.run('const sum = (n) => n && n + sum(n - 1); return sum(1000)')).toBe(500_500);
});

test.each([
  `JSON.parse('['.repeat(1e6))`,
  `eval('('.repeat(1e6))`,
  'let a = []; for (let i = 0; i < 1e5; i++) a = [a]; a.flat(Infinity)',
])(
  "a built-in that overflows the thread's stack ends the actor, and not its thread's next one: %s",
  async (code) => {
    const actor = await startForTest(INTERPRETER);
    expect((await failsWith('wasm_trap', actor.exports.run(code))).message).toContain('stack overflow');
    await actor.closed;
    expect(await (await startForTest(INTERPRETER)).exports.run('return JSON.parse("[1]")')).toEqual([1]);
  },
);

test('running out of fuel in a call from a handler ends the actor, even if the handler catches it', async () => {
  const onImport = async (_, { actor }) => {
    await actor.call('run', ['for (;;);'], { fuel: 1_000_000 }).catch(() => {});
    return { results: [] };
  };
  const actor = await startForTest(INTERPRETER, { limits: FUEL, onImport });
  await failsWith('out_of_fuel', actor.exports.run('host.a.b()'));
  expect(actor.alive).toBe(false);
});

test('a supervised script comes back new, and runs the calls that were waiting', async () => {
  const source = scriptOf('export default class { n = 0; next() { return ++this.n; } spin() { for (;;); } }');
  const tree = await supervise({ children: [{ id: 'a', source, limits: FUEL }] });
  onTestFinished(() => tree.stop());
  const { exports } = tree.child('a');
  expect([await exports.next(), await exports.next()]).toEqual([1, 2]);
  const [spinning, waiting] = [exports.spin(), exports.next()];
  await failsWith('out_of_fuel', spinning);
  expect(await waiting).toBe(1);
});

test('calls leak no memory', async () => {
  const actor = await startForTest(INTERPRETER, { imports: { test: { echo: (value) => value } } });
  const code = [
    'return host.test.echo(args)',
    'throw new Error()',
    'Promise.reject(1)',
    'host.no.such()',
    'await new Promise(() => {})',
  ];
  const sizeAfter = async (count) => {
    const value = [new Uint8Array(500), 'x'.repeat(500)];
    await Promise.allSettled(
      Array.from({ length: count }, (_, i) => actor.exports.run(code[i % code.length], value)),
    );
    return actor.memory.size();
  };
  const size = await sizeAfter(2500);
  expect(await sizeAfter(5000)).toBeLessThanOrEqual(size + 65536);
});
