import { expect, test } from 'vitest';
import { createImport, start } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';

const SHOP = `(module
  (import "env" "mul" (func $mul (param i32 i32) (result i32)))
  (import "env" "price" (func $price (param i64) (result f64)))
  (import "env" "pair" (func $pair (result i32 i64)))
  (import "env" "limit" (global $limit i32))
  (func (export "limit") (result i32) (call $mul (global.get $limit) (i32.const 2)))
  (export "price" (func $price))
  (export "pair" (func $pair)))`;

test('plain objects give functions, async functions and constants', async () => {
  const env = {
    rate: 0.5,
    limit: 23,
    mul: (a, b) => a * b,
    async price(id) {
      return Number(id) * this.rate;
    },
    pair: () => [1, 2n],
  };
  const actor = await startForTest(SHOP, { imports: { env }, strict: true, state: 'kept' });
  expect(await actor.exports.limit()).toBe(46);
  expect(await actor.exports.price(19n)).toBe(9.5);
  expect(await actor.call('pair')).toEqual({ results: [1, 2n], state: 'kept' });
});

test('imports come before onImport, which answers the rest', async () => {
  const onImport = () => ({ results: [7] });
  const actor = await startForTest(SHOP, { imports: { env: { limit: 1, mul: () => 5 } }, onImport });
  expect([await actor.exports.limit(), await actor.exports.price(1)]).toEqual([5, 7]);
});

test('a host function that throws or answers wrongly fails the call alone', async () => {
  const env = {
    limit: 1,
    mul: () => '2',
    price: () => Promise.reject(new Error('offline')),
    pair: () => [1, 2],
  };
  const actor = await startForTest(SHOP, { imports: { env } });
  expect((await failsWith('invalid_response', actor.exports.limit())).message).toContain('"env.mul"');
  expect((await failsWith('import_failed', actor.exports.price(1))).cause.message).toBe('offline');
  expect(await actor.exports.pair()).toEqual([1, 2n]);
});

test.each(['constructor', 'toString', '__proto__', 'hasOwnProperty'])(
  'a guest cannot import the inherited %s',
  (name) =>
    failsWith(
      'link_failed',
      start(`(module (import "env" "${name}" (func)) )`, {
        imports: { env: new (class {})() },
        strict: true,
      }),
    ),
);

test('all that does not link is listed at once', async () => {
  const source = `(module
    (import "env" "missing" (global i32))
    (import "env" "fraction" (global i32))
    (import "env" "fixed" (global (mut i64)))
    (import "env" "boxed" (global (mut i32)))
    (import "env" "callable" (global f64))
    (import "env" "number" (func))
    (import "env" "short" (func (param i32)))
    (import "env" "float" (func (param f32)))
    (import "env" "open" (func))
    (import "env" "memory" (memory 1)))`;
  const env = {
    fraction: 1.5,
    fixed: 1n,
    boxed: new WebAssembly.Global({ value: 'i32' }, 1),
    callable() {},
    number: 4,
    short: createImport({ params: ['string'] }, () => {}),
    float: createImport({ params: ['cstring'] }, () => {}),
    memory: new WebAssembly.Memory({ initial: 1 }),
  };
  const { message } = await failsWith('link_failed', start(source, { imports: { env }, strict: true }));
  const named = [...message.matchAll(/^ {2}- the \w+ "env\.(\w+)"/gm)].map(([, name]) => name);
  expect(named.sort()).toEqual([...Object.keys(env), 'missing', 'open'].sort());
});

test.each([
  ['i32', ''],
  ['i64', 'i64'],
])('%s pointers arrive as text and bytes', async (type, index) => {
  const seen = [];
  const show = createImport(
    { params: ['string', 'number', 'bytes', 'cstring'] },
    (...args) => void seen.push(args),
  );
  const actor = await startForTest(
    `(module (import "env" "show" (func $show (param ${type} ${type} f64 ${type} ${type} ${type})))
      (memory ${index} 1) (data (${type}.const 8) "héllo\\00") (data (${type}.const 65535) "x")
      (export "show" (func $show)))`,
    { imports: { env: { show } } },
  );
  await actor.exports.show(8, 3, 1.5, 8, 2, 11);
  await actor.exports.show(0, 0, 0, 0, 60_000, 0);
  expect(seen[0]).toEqual(['hé', 1.5, Uint8Array.of(104, 195), 'llo']);
  expect([seen[1][2].length, seen[1][3]]).toEqual([60_000, '']);
  for (const args of [
    [65_530, 7, 0, 0, 0, 0],
    [0, 0, 0, -1, 2, 0],
    [0, 0, 0, 0, -1, 0],
    [0, 0, 0, 0, 0, 65_535],
  ]) {
    expect((await failsWith('out_of_bounds', actor.call('show', args))).message).toContain('"env.show"');
  }
  expect(seen.length).toBe(2);
});

test('createImport refuses a wrong declaration', () => {
  expect(() => createImport({ params: ['text'] }, () => {})).toThrow(/params must be a list of/);
  expect(() => createImport({ pure: true }, () => {})).toThrow(/no option "pure"/);
  expect(() => createImport({}, 5)).toThrow(/needs a function/);
});

const BUMP = `(module
  (import "env" "peek" (func $peek))
  (import "env" "count" (global $count (mut i32)))
  (func $add (global.set $count (i32.add (global.get $count) (i32.const 1))))
  (func (export "bump") (result i32) (call $add) (call $peek) (call $add) (global.get $count))
  (func (export "trap") (call $add) unreachable))`;

test('a mutable global is in step at every call and import boundary', async () => {
  const count = new WebAssembly.Global({ value: 'i32', mutable: true }, 1);
  const peek = () => {
    count.value *= 10;
  };
  const actor = await startForTest(BUMP, { imports: { env: { count, peek } } });
  expect(await Promise.all([actor.exports.bump(), actor.exports.bump()])).toEqual([21, 221]);
  count.value = 5;
  await failsWith('wasm_trap', actor.exports.trap());
  expect(count.value).toBe(6);

  const snapshot = await actor.snapshot();
  await actor.exports.bump();
  await actor.restore(snapshot);
  expect(count.value).toBe(6);
  count.value = 0;
  await startForTest(BUMP, { imports: { env: { count, peek } }, snapshot });
  expect(count.value).toBe(6);
});

test('a host global that turns invalid fails the call, and is read again for the next', async () => {
  let value = 0;
  const env = {
    peek() {},
    get count() {
      return value;
    },
    set count(next) {
      value = next;
    },
  };
  const actor = await startForTest(BUMP, { imports: { env } });
  value = 'many';
  expect((await failsWith('invalid_response', actor.exports.bump())).message).toContain('"env.count"');
  value = 10;
  expect(await actor.exports.bump()).toBe(12);
});
