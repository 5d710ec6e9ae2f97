import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { INTERPRETER } from './runtime-support.js';

const nested = (depth, wrap) => Array.from({ length: depth }).reduce(wrap, undefined);

test('any value crosses into a script, out to an import and back again unchanged', async () => {
  const { exports } = await startForTest(INTERPRETER, { imports: { test: { echo: (value) => value } } });
  const anything = fc.anything({
    key: fc.oneof(fc.string(), fc.constantFrom('$', '__proto__', 'constructor', 'toJSON', '0', '7')),
    stringUnit: 'binary',
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withNullPrototype: true,
    withTypedArray: true,
    maxDepth: 3,
  });
  const roundTrip = fc.asyncProperty(anything, async (value) => {
    const back = await exports.run('return [host.test.echo(args[0])]', value);
    expect(fc.stringify(back[0])).toBe(fc.stringify(value));
  });
  await fc.assert(roundTrip, { seed: 15, numRuns: 300 });
});

test('a script sees real values, not their encoding', async () => {
  const { exports } = await startForTest(INTERPRETER);
  const values = [
    1n,
    -0,
    new Map([[1, 2]]),
    new Date(5),
    Buffer.from('hi'),
    new Float64Array([1.5]),
    '\ufeff\ud800\0',
  ];
  const code = `const [big, zero, map, date, bytes, floats, text] = args;
    return [big + 1n, 1 / zero, map.get(1), date.getTime(), bytes.constructor.name, floats[0], text.length, text]`;
  expect(await exports.run(code, ...values)).toEqual([2n, -Infinity, 2, 5, 'Uint8Array', 1.5, 3, values[6]]);
});

test('cycles and shared parts keep their shape', async () => {
  const { exports } = await startForTest(INTERPRETER);
  const shared = new Uint8Array([1]);
  const value = { 2: shared, list: [shared], map: new Map() };
  value.map.set(value, value.list);
  const back = await exports.echo(value);
  expect(back.list[0]).toBe(back[2]);
  expect(back.map.get(back)).toBe(back.list);
  const doubled = await exports.run('let a = []; for (let i = 0; i < 100; i++) a = [a, a]; return a');
  expect(doubled[0]).toBe(doubled[1]);
});

test('`__proto__` is a key like any other', async () => {
  const { exports } = await startForTest(INTERPRETER);
  for (const rest of ['', ',"$":1']) {
    const [back] = await exports.run(`return [JSON.parse('{"__proto__":{"admin":true}${rest}}'), 1n]`);
    expect(Object.getPrototypeOf(back)).toBe(Object.prototype);
    expect(Object.getOwnPropertyDescriptor(back, '__proto__').value).toEqual({ admin: true });
  }
});

test('arguments are copied when the call is made', async () => {
  const { exports } = await startForTest(INTERPRETER);
  const value = { bytes: new Uint8Array([1]) };
  const call = exports.echo(value);
  value.bytes[0] = 2;
  expect((await call).bytes[0]).toBe(1);
});

test.each([
  [{ items: [0, 1, { price() {} }] }, 'args[0].items[2].price is a function'],
  [new Map([['a b', Symbol()]]), 'args[0]["a b"] is a symbol'],
  [{ at: new URL('file:///') }, 'args[0].at is an instance of URL'],
  [{ [Symbol()]: 1 }, 'args[0] has a symbol for a key'],
])('a wrong argument is invalid_args with its path (%#)', async (value, expected) => {
  const { exports } = await startForTest(INTERPRETER);
  expect((await failsWith('invalid_args', exports.echo(value))).message).toContain(expected);
});

test.each([
  ['return { list: [() => {}] }', 'guest_error', 'result.list[0] is a function'],
  ['return new (class Item {})()', 'guest_error', 'result is an instance of Item'],
  [`return { get x() { throw new Error('getter'); } }`, 'guest_error', 'getter'],
  [
    'const make = () => ({ get next() { return make(); } }); return make()',
    'guest_error',
    'deeper than 1000',
  ],
  ['return [Object.create(Map.prototype)]', 'guest_error', 'TypeError'],
  ['return new Array(2 ** 32 - 1)', 'limit_exceeded', 'characters as JSON'],
  [`return Array(1000).fill('x'.repeat(2 ** 20))`, 'limit_exceeded', 'characters as JSON'],
  [
    'const b = new ArrayBuffer(2 ** 20); return Array.from({ length: 65 }, () => new Uint8Array(b))',
    'limit_exceeded',
    '64 MiB',
  ],
])('the result of `%s` is refused, and the actor lives on', async (code, errorCode, expected) => {
  const { exports } = await startForTest(INTERPRETER);
  expect((await failsWith(errorCode, exports.run(code))).message).toContain(expected);
  expect(await exports.echo(1)).toBe(1);
});

test.each([
  ['arrays', (inner) => [inner]],
  ['objects', (inner) => ({ $: inner })],
  ['sets', (inner) => new Set([inner])],
])('%s may be nested 1,000 deep, and no deeper', async (_, wrap) => {
  const { exports } = await startForTest(INTERPRETER);
  let depth = 0;
  for (let at = await exports.echo(nested(1000, wrap)); at; at = at.$ ?? Array.from(at)[0]) depth++;
  expect(depth).toBe(1000);
  await failsWith('invalid_args', exports.echo(nested(1001, wrap)));
});

test('large bytes and text cross, up to the limit', async () => {
  const { exports } = await startForTest(INTERPRETER);
  const [bytes, text] = [Buffer.alloc(3_000_000, 'abc'), 'é'.repeat(200_000)];
  const back = await exports.echo({ bytes, text });
  expect([bytes.equals(back.bytes), back.text === text]).toEqual([true, true]);
  await failsWith('limit_exceeded', exports.echo('x'.repeat(2 ** 24)));
});

test('a getter is read once, a proxy is copied, and patched built-ins change nothing', async () => {
  const { exports } = await startForTest(INTERPRETER);
  expect(await exports.run('let n = 0; return new Proxy({ get n() { return ++n; } }, {})')).toEqual({ n: 1 });
  await exports.run(`
    const broken = () => { throw new Error('patched'); };
    Object.prototype.toJSON = Array.prototype.toJSON = String.prototype.toJSON = broken;
    JSON.stringify = JSON.parse = Object.keys = Reflect.apply = broken;
    Map.prototype.get = Map.prototype.set = Map.prototype.forEach = Array.prototype.push = broken;`);
  const value = { list: [1, 'a'], map: new Map([[1n, new Set([new Date(0)])]]), bytes: new Uint8Array(1) };
  expect(await exports.echo(value)).toEqual(value);
});
