import { expect, onTestFinished, test } from 'vitest';
import { pool, supervise } from 'wasm-actors';
import { connect, serve } from 'wasm-actors/service';
import { failsWith, startForTest } from '../../support.js';
import { openForTest, scratchFolder } from '../../system/support.js';
import * as binary from './binary.js';
import { STORE, storeImports } from './store-support.js';

const { imports } = storeImports();

async function closedLater(opening, close) {
  const opened = await opening;
  onTestFinished(() => opened[close]());
  return opened;
}

const WAYS = {
  'an actor': () => startForTest(STORE, { imports }),
  'a pool': () => closedLater(pool(STORE, { size: 1, imports }), 'stop'),
  'a supervised child': async () =>
    (await closedLater(supervise({ children: [{ id: 'store', source: STORE, imports }] }), 'stop')).child(
      'store',
    ),
  'a named actor': async () => (await openForTest({ imports })).spawn('store', STORE),
  async 'a client'() {
    const { url } = await closedLater(
      serve({ store: scratchFolder(), port: 0, log: false, imports }),
      'close',
    );
    return (await closedLater(connect(url), 'close')).spawn('store', STORE);
  },
};

test.each(Object.keys(WAYS))('%s has nested exports', async (way) => {
  const actor = await WAYS[way]();
  const api = await actor.exports.api;
  expect(await api.addItem('pear', 2)).toEqual({ tag: 'ok', val: 8 });
  expect((await actor.call('api.addItem', ['pear', 0])).results).toEqual([
    { tag: 'err', val: 'nothing to add' },
  ]);
  const counter = await api.Counter(10);
  expect(await api.Counter.add(counter, 5)).toBe(15);
  expect(await api.Counter.add.call(undefined, counter, 1)).toBe(16);
  expect(await api.Counter.length(counter)).toBe(16);
  expect(await api.Counter.$drop(counter)).toBeUndefined();
  await failsWith('invalid_args', api.Counter.add(counter, 1));
  expect(await actor.exports['demo:shop/admin@1.0.0'].version()).toBe(2);
  expect(await actor.exports.roll.bind(undefined)()).toBeTypeOf('bigint');
});

test('a short name that two interfaces share belongs to neither', async () => {
  const actor = await startForTest(STORE);
  expect(actor.exports.admin).toBeUndefined();
  expect((await failsWith('function_not_found', actor.call('admin.version'))).message).toContain(
    'api.Counter.add',
  );
  expect((await actor.call('demo:legacy/admin.version')).results).toEqual([1]);
  expect((await actor.call('demo:shop/api@1.0.0.destroyed')).results).toEqual([0]);
});

test('a component has no table slots and no ccall', async () => {
  const actor = await startForTest(STORE);
  await failsWith('invalid_args', actor.call(0));
  await failsWith('unsupported_feature', actor.ccall('roll', 'number'));
});

test('functions whose names would collide in camelCase keep their names, and stay apart', async () => {
  const { component, types, func, named, Sort, U32 } = binary;
  const names = ['sha-1', 'sha1', 'sha-2'];
  // The component exports each function that it imports.
  const bytes = component(
    types(func({}, U32)),
    binary.imports(...names.map((name) => named(name, Sort.func, 0))),
    binary.exports(...names.map((name, index) => named(name, Sort.func, index, 0))),
  );
  const $root = { 'sha-1': () => 1, sha1: () => 2, sha2: () => 3 };
  const { exports } = await startForTest(Uint8Array.from(bytes), { imports: { $root } });
  expect([await exports['sha-1'](), await exports.sha1(), await exports.sha2()]).toEqual([1, 2, 3]);
});
