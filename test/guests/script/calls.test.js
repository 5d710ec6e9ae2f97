import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { compile, start } from 'wasm-actors';
import { scratchFile } from '../../scratch.js';
import { failsWith, startForTest } from '../../support.js';
import { INTERPRETER, scriptOf, startScript } from './runtime-support.js';

const CART = `
export default class Cart {
  items = new Map<string, number>();
  async add(sku: string, count = 1) {
    if (count < 0) throw new RangeError('no negative counts');
    this.items.set(sku, (this.items.get(sku) ?? 0) + count);
    return this.items.get(sku);
  }
  clear() { this.items.clear(); }
  get size() { throw new Error('a getter was run'); }
}`;

test('the methods of a default class are the functions, and its fields last', async () => {
  const cart = await startScript(CART);
  expect(await cart.exports.add('pear', 2)).toBe(2);
  expect((await cart.call('add', ['pear'])).results).toEqual([3]);
  expect((await cart.call('clear')).results).toEqual([]);
  expect(Object.keys(cart.exports)).toEqual(['add', 'clear']);
  expect(cart.module.exports.map(({ name }) => name)).toEqual(['add', 'clear']);
  expect(cart.module.imports).toEqual([]);
});

test.each([
  ['a default object', 'export default { n: 7, f() { return this.n; } }'],
  ['exported functions', 'export const f = () => 7'],
  [
    'exported functions beside a default without methods',
    'export default { n: 1 }; export const f = () => 7',
  ],
  ['an inherited method', 'class A { f() { return 7; } } export default class extends A {}'],
  ['a function that the constructor adds', `export default class { constructor() { this['f'] = () => 7; } }`],
  ['top-level await', 'const n = await Promise.resolve(7); export const f = () => n'],
  ['a thenable', 'export const f = () => ({ then: (resolve) => resolve(7) })'],
])('calls reach %s', async (_, text) => {
  expect(await (await startScript(text)).exports.f()).toBe(7);
});

test('any other name is function_not_found, with a list of what there is', async () => {
  const cart = await startScript(CART);
  for (const name of ['nope', 'constructor', '__proto__', 'toString', 'size', 'items', 'qjs_eval']) {
    const { message } = await failsWith('function_not_found', cart.call(name));
    expect(message).toContain('It has "add", "clear"');
  }
  await failsWith('invalid_args', cart.call(1));
  await failsWith('invalid_args', cart.call('add', 'pear'));
  await failsWith('unsupported_feature', cart.ccall('add'));
  expect(cart.exports.then).toBeUndefined();
});

test("a throw is guest_error at the user's file and line, and the actor lives on", async () => {
  const cart = await startForTest(pathToFileURL(scratchFile('cart.ts', CART)));
  await cart.exports.add('pear');
  const { message } = await failsWith('guest_error', cart.exports.add('pear', -1));
  expect(message).toMatch(/^RangeError: no negative counts\n {4}at add \(cart\.ts:5:\d+\)$/);
  expect(await cart.exports.add('pear')).toBe(2);
});

test.each([
  [`throw 'text'`, /^text$/],
  ['throw null', /^null$/],
  [`throw ''`, /an empty string/],
  ['throw { id: 5n, tags: new Set([1]) }', /^\{"id":"5n","tags":\[1\]\}$/],
  [
    `throw new Error('outer', { cause: new TypeError('inner') })`,
    /^outer\n.*\nCaused by: TypeError: inner\n/s,
  ],
  [`const e = new Error('loop'); e.cause = e; e.stack = ''; throw e`, /^loop(\nCaused by: loop){3}$/],
  [`await Promise.any([Promise.reject('down')])`, /^AggregateError\nCaused by: down$/],
  ['throw { code: 7 }', /^\{"code":7\}$/],
  ['throw new Proxy({}, { get() { throw 1; }, getPrototypeOf() { throw 1; } })', /cannot be shown/],
  [`throw new Error('x'.repeat(1e6))`, /^x{4096}…/],
  ['await new Promise(() => {})', /can never settle/],
  [`Promise.reject(new Error('lost')); return 1`, /^Unhandled rejection: lost/],
  [`Promise.reject(new Error('cause')); await new Promise(() => {})`, /^Unhandled rejection: cause/],
  [`Promise.reject(new Error('second')); throw new Error('first')`, /^first/],
])('`%s` is a guest_error that leaves nothing for the next call', async (code, expected) => {
  const { exports } = await startForTest(INTERPRETER);
  expect((await failsWith('guest_error', exports.run(code))).message).toMatch(expected);
  expect(await exports.echo(1)).toBe(1);
});

test('a rejection that is handled later in the call is no error', async () => {
  const { exports } = await startForTest(INTERPRETER);
  expect(await exports.run('const p = Promise.reject(7); await 0; await 0; return p.catch((n) => n)')).toBe(
    7,
  );
});

test("a promise that an earlier call gave up on is not taken for a later call's", async () => {
  const { exports } = await startForTest(INTERPRETER);
  await failsWith(
    'guest_error',
    exports.run('return new Promise((resolve) => { globalThis.wake = resolve; })'),
  );
  const later = exports.run(`wake('stale'); await new Promise(() => {})`);
  expect((await failsWith('guest_error', later)).message).toMatch(/can never settle/);
});

test('compile runs no code, and an error at the top level or in the constructor fails the start', async () => {
  const module = await compile(scriptOf('\nthrow new Error("top")'));
  expect((await failsWith('guest_error', start(module))).message).toMatch(/^top\n.*script\.ts:2:/);
  const failing = scriptOf('export default class { constructor() { throw new Error("new"); } }');
  expect((await failsWith('guest_error', start(failing))).message).toMatch(/^new\n/);
  await failsWith('guest_error', start(scriptOf('await new Promise(() => {})')));
  await failsWith('invalid_wasm', start({ script: 7 }));
});

test('actors share pure top-level code, but not their constructor, randomness or data', async () => {
  const module = await compile(
    scriptOf(`
      let sum = 0;
      for (let i = 0; i < 1000; i++) sum += i;
      export default class {
        id = host.ids.next();
        luck = Math.random();
        get() { return [this.id, this.luck, sum++]; }
      }`),
  );
  let ids = 0;
  const seen = [];
  for (let i = 0; i < 3; i++) {
    const actor = await start(module, { imports: { ids: { next: () => ++ids } } });
    seen.push(await actor.exports.get());
    await actor.stop();
  }
  expect(seen.map(([id, , sum]) => [id, sum])).toEqual([1, 2, 3].map((id) => [id, 499_500]));
  expect(new Set(seen.map(([, luck]) => luck)).size).toBe(3);
});

test.each([
  'Math.random()',
  'performance.now()',
  'host.ids.next()',
  '(() => { try { return host.ids.next(); } catch { return 0; } })()',
])('top-level code that uses %s runs for each actor', async (expression) => {
  let ids = 0;
  const options = { imports: { ids: { next: () => ++ids } } };
  const text = `const value = ${expression}; export const get = () => value;`;
  const [first, second] = [await startScript(text, options), await startScript(text, options)];
  expect(await first.exports.get()).not.toBe(await second.exports.get());
  expect(ids).toBe(expression.includes('host') ? 2 : 0);
});

test('Date is the present time in UTC, and Math.random is spread over its range', async () => {
  const { exports } = await startForTest(INTERPRETER);
  const before = Date.now();
  const [now, offset] = await exports.run('return [Date.now(), new Date().getTimezoneOffset()]');
  expect(now).toBeGreaterThanOrEqual(before - 1);
  expect(now).toBeLessThanOrEqual(Date.now() + 1);
  expect(offset + 0).toBe(0);
  const numbers = await exports.run('return Array.from({ length: 2000 }, Math.random)');
  expect(new Set(numbers).size).toBe(2000);
  expect(new Set(numbers.map((number) => Math.floor(number * 10)))).toEqual(
    new Set([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]),
  );
});

test('a snapshot carries the fields, skips the constructor, and gives each copy its own randomness', async () => {
  const source = scriptOf(`export default class {
    id = host.ids.next();
    #count = 0;
    next() { return [this.id, ++this.#count, Math.random()]; }
  }`);
  const original = await startForTest(source, { imports: { ids: { next: () => 7 } } });
  await original.exports.next();
  const snapshot = await original.snapshot();
  const copy = await startForTest(source, { snapshot });
  const [ours, theirs] = [await original.exports.next(), await copy.exports.next()];
  expect([ours.slice(0, 2), theirs.slice(0, 2)]).toEqual([
    [7, 2],
    [7, 2],
  ]);
  expect(ours[2]).not.toBe(theirs[2]);
  await original.restore(snapshot);
  expect((await original.exports.next())[1]).toBe(2);
});

test('a module with top-level await may export `then`', async () => {
  const actor = await startScript('const n = await 7; export const then = () => n;');
  expect((await actor.call('then')).results).toEqual([7]);
});

test('the start waits for a constructor that returns a promise', async () => {
  const classOf = (work) => `export default class {
    constructor() { return new Promise((resolve) => setTimeout(resolve, 1)).then(() => { ${work}; return this; }); }
    get() { return this.n; }
  }`;
  expect(await (await startScript(classOf('this.n = 7'))).exports.get()).toBe(7);
  expect((await failsWith('guest_error', startScript(classOf(`throw 'late'`)))).message).toBe('late');
});

test("an instance of the user's own DataView is refused, and not sent as no bytes", async () => {
  const { exports } = await startForTest(INTERPRETER);
  // biome-ignore lint/suspicious/noShadowRestrictedNames: The name is what is tested.
  const { message } = await failsWith('invalid_args', exports.echo(new (class DataView {})()));
  expect(message).toMatch(/args\[0\] is an instance of DataView/);
});
