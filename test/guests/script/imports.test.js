import { expect, test } from 'vitest';
import { stub } from 'wasm-actors';
import { failsWith, startForTest } from '../../support.js';
import { INTERPRETER } from './runtime-support.js';

const startWith = (options) => startForTest(INTERPRETER, options);

test('imports answers first, and onImport the rest, with threaded state', async () => {
  const actor = await startWith({
    state: [],
    imports: { shop: { price: async (sku) => ({ sku, cents: 950n }) } },
    onImport: (state, { module, name, args }) => ({
      results: [state.length],
      state: [...state, [module, name, args]],
    }),
  });
  const code = `return [await host.shop.price('pear'), host.shop.log({ a: 1 }, 2), host.other.log()]`;
  expect(await actor.call('run', [code])).toEqual({
    results: [[{ sku: 'pear', cents: 950n }, 0, 1]],
    state: [
      ['shop', 'log', [{ a: 1 }, 2]],
      ['other', 'log', []],
    ],
  });
});

test.each([{}, { onImport: stub }, { builtins: 'auto' }])(
  'an import that nothing answers fails (%#)',
  async (options) => {
    const { exports } = await startWith(options);
    expect((await failsWith('import_failed', exports.run('return host.shop.price()'))).message).toContain(
      '"shop.price"',
    );
  },
);

test('a script reaches no inherited member, and no value that is not a function', async () => {
  class Shop {
    secret = 'hidden';
    price() {
      return this.secret.length;
    }
  }
  const { exports } = await startWith({ imports: { shop: new Shop(), plain: {}, func() {} } });
  const reach = (module, name) => exports.run('return host[args[0]][args[1]]()', module, name);
  expect(await reach('shop', 'price')).toBe(6);
  for (const module of ['shop', 'plain', 'func', '__proto__', 'constructor'])
    for (const name of ['constructor', '__proto__', 'toString', '__defineGetter__', 'call', 'keys', 'secret'])
      await failsWith('import_failed', reach(module, name));
});

test("the engine's own imports reach neither imports, onImport nor WASI", async () => {
  const reached = [];
  const spy = new Proxy({}, { getOwnPropertyDescriptor: (_, name) => void reached.push(name) });
  const { exports } = await startWith({
    builtins: ['wasi'],
    imports: { env: spy, wasi_snapshot_preview1: spy, 'wasm-actors:script': spy },
    onImport: (_, { name }) => ({ results: [reached.push(name)] }),
  });
  expect(await exports.run('return Date.now() > 0 && Math.random() < 1')).toBe(true);
  await failsWith('guest_error', exports.run(`await import('node:fs')`));
  expect(reached).toEqual([]);
});

test.each([
  'try { host.test.fail(); } catch { globalThis.caught = true; }',
  'for (;;) try { await host.test.fail(); } catch { globalThis.caught = true; }',
  'new Promise(() => host.test.fail()).catch(() => {}); for (;;);',
  'await Promise.all([1, 2].map(async () => { await 0; host.test.fail(); }))',
])("a handler's error fails the call, and the actor lives on: %s", async (code) => {
  const cause = new Error('out of stock');
  let asked = 0;
  const fail = () => {
    asked++;
    throw cause;
  };
  const { exports } = await startWith({ imports: { test: { fail } } });
  expect((await failsWith('import_failed', exports.run(code))).cause).toBe(cause);
  expect([asked, await exports.run('return [globalThis.caught]')]).toEqual([1, [undefined]]);
});

test('a value that cannot cross an import is named', async () => {
  const actor = await startWith({ imports: { test: { bad: () => ({ f() {} }) } } });
  const { run } = actor.exports;
  expect((await failsWith('invalid_response', run('host.test.bad()'))).message).toContain(
    'result.f is a function',
  );
  expect(await run('try { host.test.bad([Symbol()]); } catch (error) { return error.message; }')).toContain(
    'Cannot call host.test.bad: args[0][0] is a symbol',
  );
  for (const results of [7, [1, 2]])
    await failsWith('invalid_response', actor.call('run', ['host.a.b()'], { onImport: () => ({ results }) }));
});

test('a handler calls back into the script, whose errors it may catch', async () => {
  const { exports } = await startWith({
    async onImport(_, { actor, args: [code] }) {
      return { results: [await actor.exports.run(code).catch((error) => error.code)] };
    },
  });
  const inner = [
    'await 0; return 1',
    'throw 1',
    'await new Promise(() => {})',
    `return host.a.b('return 2')`,
  ];
  expect(await exports.run('await 0; return args.map((code) => host.a.b(code))', ...inner)).toEqual([
    1,
    'guest_error',
    'guest_error',
    2,
  ]);
});
