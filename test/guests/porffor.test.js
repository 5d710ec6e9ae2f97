import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { compile } from 'wasm-actors';
import { open } from 'wasm-actors/system';
import { scratchFile } from '../scratch.js';
import { failsWith, scriptOutput, startForTest } from '../support.js';

/** In a process of its own, as the compiler keeps its settings and imports in globals. */
async function porffor(source, { module = true, before = '' } = {}) {
  const script = `import porffor, { createImport } from 'porffor';
    ${before}
    console.log(JSON.stringify(Buffer.from(porffor(input, ${module}).wasm).toString('base64')));`;
  return compile(Buffer.from(await scriptOutput(script, { input: source }), 'base64'));
}

async function startPrinting(module, options) {
  const printed = [];
  const stdout = (bytes) => printed.push(String(bytes));
  const actor = await startForTest(module, { builtins: 'auto', stdout, ...options });
  return { actor, printed, ...actor.exports };
}

const SOURCE = `
  let total = 100;
  let kept;
  console.log('loaded');
  export function circle(r) { return 3.14159 * r * r; }
  export function kind(x) { return typeof x; }
  export function same(x) { return x; }
  export function greet(name) { return 'Hello, ' + name + '!'; }
  export function add(n) { total += n; return total; }
  export function keep(x) { const old = kept; kept = x; return old; }
  export function say(text) { console.log(text); }
  export function sum(list) { list.push(10); let s = 0; for (const n of list) s += n; return s; }
  export function area(o) { o.extra = 2; return o.size * o.height * o.inner.widthInMetres * o.extra; }
  export function fallback(a, b = 7) { return [a, b]; }
  export const third = (a, b, c) => c;
  export const pick = (a, b) => { if (a) return b; return 0; };
  export async function later(a, b) { if (!a) throw new Error('too late'); return a - b; }
  export const laterArrow = async (a, b) => a - b;
  export function never() { return new Promise(() => {}); }
  export function fail(x) { if (x === undefined) throw new TypeError('no wäy €'); throw x; }
  export function callback() { return { f: circle }; }
  export function clock() { return [Date.now(), performance.now()]; }
  export function made() {
    const map = new Map(); map.set('k', 1);
    const set = new Set(); set.add(2);
    return [map, set, new Date(5), new Int16Array([1, -2]), new RangeError('r'), -12345678901234567890123n];
  }
  export const wrapper = { default: function (n) { return n + 1; } };`;

let module;
beforeAll(async () => {
  module = await porffor(SOURCE);
}, 60_000);

test('exports take and give JavaScript values, and call stays raw', async () => {
  const { actor, circle, kind, greet, fallback } = await startPrinting(module);
  expect(await circle(5)).toBe(78.53975);
  expect(await Promise.all([42, 'hello', true, undefined, null].map((x) => kind(x)))).toEqual([
    'number',
    'string',
    'boolean',
    'undefined',
    'object',
  ]);
  expect([await greet('Zoë'), await greet('')]).toEqual(['Hello, Zoë!', 'Hello, !']);
  expect([await fallback(1), await fallback(1, 2, 3)]).toEqual([
    [1, 7],
    [1, 2],
  ]);
  expect(await actor.exports.default(1)).toBe(2);
  expect((await actor.call('circle', [0, 0, 0, 0, 5, 1])).results).toEqual([78.53975, 1]);
});

test('values come back as they went in', async () => {
  const { same } = await startPrinting(module);
  const ring = { list: [] };
  ring.list.push(ring, ring.list);
  const proto = JSON.parse('{ "__proto__": { "€": 1 } }');
  const long = Array.from({ length: 5000 }, (_, i) => `#${i}`);
  for (const value of [
    -0,
    NaN,
    false,
    null,
    undefined,
    -7n,
    'a\0\ud800',
    'x'.repeat(300_000),
    [[], {}],
    ring,
    proto,
    long,
  ])
    expect(await same(value)).toStrictEqual(value);
});

test('the guest can work on arrays and objects that it is given, and make its own', async () => {
  const { sum, area, made } = await startPrinting(module);
  expect(await sum([1, 2, 3])).toBe(16);
  expect(await area({ size: 2, height: 3, inner: { widthInMetres: 5 } })).toBe(60);
  expect(await made()).toEqual([
    new Map([['k', 1]]),
    new Set([2]),
    new Date(5),
    Int16Array.of(1, -2),
    new RangeError('r'),
    -12345678901234567890123n,
  ]);
});

test('arrows and async functions get their arguments too', async () => {
  const { third, pick, later, laterArrow, never } = await startPrinting(module);
  expect([await third(1, 2, 3), await pick(1, 2), await later(5, 3), await laterArrow(5, 3)]).toEqual([
    3, 2, 2, 2,
  ]);
  expect((await failsWith('wasm_trap', later(0))).message).toBe('The guest threw Error: too late');
  await failsWith('unsupported_feature', never());
});

test.each([
  [undefined, 'TypeError: no wäy €'],
  ['text', 'text'],
  [42, '42'],
  [{ code: 1, message: 'mine' }, 'mine'],
  [[], 'an object'],
])('what is thrown arrives with its message: %j', async (value, message) => {
  const { fail, circle } = await startPrinting(module);
  expect((await failsWith('wasm_trap', fail(value))).message).toBe(`The guest threw ${message}`);
  expect(await circle(0)).toBe(0);
});

test('what cannot cross is refused by name', async () => {
  const { same, callback } = await startPrinting(module);
  let deep = [];
  for (let i = 0; i < 600; i++) deep = [deep];
  const cases = [
    [() => {}, 'is a function'],
    [[new Map()], 'holds an instance of "Map"'],
    [2n ** 60n, '2^51'],
    [deep, 'nested'],
    [Array(2 ** 31), 'large'],
  ];
  for (const [value, why] of cases)
    expect((await failsWith('invalid_args', same(value))).message).toContain(why);
  expect((await failsWith('unsupported_feature', callback())).message).toContain('a function');
});

test('arguments count against the cap and the fuel', async () => {
  const capped = await startPrinting(module, { limits: { memoryBytes: 2 ** 22 } });
  await failsWith('malloc_failed', capped.same('x'.repeat(2 ** 22)));
  expect(await capped.same('small')).toBe('small');
  const metered = await startPrinting(module, { limits: { fuel: 100_000 } });
  await failsWith('out_of_fuel', metered.same('x'.repeat(2 ** 20)));
  expect(await metered.same([1, 'two'])).toEqual([1, 'two']);
});

test('the top level runs once, and a snapshot carries on', async () => {
  const first = await startPrinting(module);
  expect(await first.add(1)).toBe(101);
  await first.keep('one');
  await first.say('héllo 🌍');
  expect(first.printed).toEqual(['loaded\n', 'héllo 🌍\n']);
  const second = await startPrinting(module, { snapshot: await first.actor.snapshot() });
  expect([await second.add(1), await second.keep('two'), second.printed]).toEqual([102, 'one', []]);
});

test('a stored sample of version 1 opens', async () => {
  const snapshot = readFileSync('fixtures/formats/porffor-1.msgpack');
  const { keep } = await startPrinting('fixtures/formats/porffor-1.wasm', { snapshot });
  expect([await keep('new'), await keep()]).toEqual(['kept', 'new']);
});

test('the time is that of the host', async () => {
  const { clock } = await startPrinting(module);
  const before = Date.now();
  const [date, elapsed] = await clock();
  expect(Math.abs(date - before)).toBeLessThan(60_000);
  expect(elapsed).toBeGreaterThanOrEqual(0);
  expect(elapsed).toBeLessThan(60_000);
});

test('a durable actor replays such calls', async () => {
  const store = `${dirname(scratchFile('empty', ''))}/store`;
  const options = { store, builtins: 'auto', stdout: () => {} };
  const system = await open(options);
  onTestFinished(() => system.close());
  await system.spawn('js', module);
  const { exports } = system.actor('js');
  const value = { list: [-0, '\ud800', 3n, undefined] };
  await exports.keep(value);
  await exports.clock();
  // The failure rolls the actor back, which replays the journal.
  await failsWith('wasm_trap', exports.fail());
  expect(await exports.keep(1)).toStrictEqual(value);
});

test('a script has main(), and runs as a program', async () => {
  const script = await porffor(`console.log('sum', String(1.5 + 2)); print(7); 'last'`, { module: false });
  const { actor, main, printed } = await startPrinting(script);
  expect(await main()).toBe('last');
  expect(await actor.run()).toBe(0);
  expect(printed).toEqual(['sum 3.5\n', '7', 'sum 3.5\n', '7']);
});

const CUSTOM = `createImport('twice', 1, 1); createImport('note', 1, 0);`;

test.each([
  ['before', CUSTOM, 'a', 'b'],
  ['after', `porffor(''); ${CUSTOM}`, 'e', 'f'],
])("custom imports that are made %s Porffor's own", async (_, before, twice, note) => {
  const custom = await porffor(
    `export function f(n) { note(n); console.log(String(twice(n) * 1)); return Date.now() > 0; }`,
    { before },
  );
  const notes = [];
  const imports = { '': { [twice]: (n) => n * 2, [note]: (n) => notes.push(n) } };
  const onImport = (_, { name, args }) => ({
    results: [imports[''][name](...args)].slice(name === note ? 1 : 0),
  });
  for (const options of [{ imports }, { onImport }]) {
    const { f, printed } = await startPrinting(custom, options);
    expect([await f(21), printed, notes.splice(0)]).toEqual([true, ['42\n'], [21]]);
  }
  await failsWith('import_failed', (await startPrinting(custom)).f(1));
});

test('a value that points anywhere is bounded', async () => {
  const { f } = await startPrinting(`(module (memory (export "$") 1) (data (i32.const 8) "\\ff\\ff\\ff\\7f")
    (func (export "m") (result f64 i32) (f64.const 0) (i32.const 0))
    (func (export "f") (param f64 i32) (result f64 i32) (f64.const 8) (i32.trunc_f64_u (local.get 0))))`);
  for (const type of [195, 67, 72, 7, 11, 12, 81]) await failsWith('out_of_bounds', f(type));
  await failsWith('unsupported_feature', f(200));
});

test('without the built-in, exports are raw', async () => {
  const actor = await startForTest(module);
  expect(await actor.exports.circle(0, 0, 0, 0, 5, 1)).toEqual([78.53975, 1]);
});
