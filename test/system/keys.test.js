import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { failsWith } from '../support.js';
import { ACCOUNT, openForTest, restartable } from './support.js';

const counting = (state) => ({ results: [0], state: state + 1 });

test.each([1000, 1])(
  'a key gives its first answer again, with a snapshot every %i calls',
  async (snapshotEvery) => {
    const handle = await restartable({ snapshotEvery, onImport: counting });
    await handle.system.spawn('a', ACCOUNT, { state: 0 });
    const call = (key) => handle.system.actor('a').call('addAsked', [0], { key });
    const [first, second] = [
      { results: [1], state: 1 },
      { results: [2], state: 2 },
    ];
    expect(await Promise.all([call('k'), call('k'), call('l'), call('k')])).toEqual([
      first,
      first,
      second,
      first,
    ]);
    await handle.reopen();
    expect([await call('k'), await call('l')]).toEqual([first, second]);
    expect(await handle.system.actor('a').exports.total()).toBe(2);
  },
);

test('a key with another function or other arguments is an error', async () => {
  const source = Buffer.from(
    '(module (func (export "f") (export "g") (param i64) (result i64) (local.get 0)))',
  );
  const actor = await (await openForTest()).spawn('a', source);
  await actor.call('f', [5], { key: 'k' });
  expect((await actor.call('f', [5n], { key: 'k' })).results).toEqual([5n]);
  expect((await failsWith('invalid_args', actor.call('f', [6], { key: 'k' }))).message).toMatch(/key "k"/);
  await failsWith('invalid_args', actor.call('g', [5], { key: 'k' }));
});

test('a key belongs to one actor, goes with it, and is not used up by a failure', async () => {
  const system = await openForTest({ snapshotEvery: 1 });
  const [a, b] = [await system.spawn('a', ACCOUNT), await system.spawn('b', ACCOUNT)];
  await failsWith('wasm_trap', a.call('addAndTrap', [1], { key: 'k' }));
  expect([
    (await a.call('add', [1], { key: 'k' })).results,
    (await b.call('add', [2], { key: 'k' })).results,
  ]).toEqual([[1], [2]]);
  await system.remove('a');
  await system.spawn('a', ACCOUNT);
  expect((await a.call('add', [3], { key: 'k' })).results).toEqual([3]);
});

test('a key is forgotten after keyMs', async () => {
  const actor = await (await openForTest({ keyMs: 20 })).spawn('a', ACCOUNT);
  await actor.call('add', [1], { key: 'k' });
  await sleep(30);
  expect((await actor.call('add', [1], { key: 'k' })).results).toEqual([2]);
});

test('call.key is the same when a failed call is made again, and otherwise new', async () => {
  const source = Buffer.from(
    '(module (import "e" "f" (func $f (param i32))) (func (export "twice") (param i32) (call $f (local.get 0)) (call $f (i32.const 0))))',
  );
  let [keys, failing] = [[], false];
  function onImport(_, { key }) {
    if (keys.push(key) === 2 && failing) throw new Error('down');
    return { results: [] };
  }
  const handle = await restartable({ onImport });
  await handle.system.spawn('a', source);
  async function keysOf(fails, n, key) {
    [keys, failing] = [[], fails];
    await handle.system
      .actor('a')
      .call('twice', [n], { key })
      .catch(() => {});
    return keys;
  }
  const [keyed, bare, other] = [await keysOf(true, 1, 'k'), await keysOf(true, 1), await keysOf(true, 2)];
  await handle.reopen();
  expect(await keysOf(false, 1)).toEqual(bare);
  expect(await keysOf(false, 1, 'k')).toEqual(keyed);
  expect(new Set([...keyed, ...bare, ...other, ...(await keysOf(false, 1))]).size).toBe(8);
});

test('an archive moves an actor to another store, with its module, limits and keys', async () => {
  const [from, to] = [await openForTest({ snapshotEvery: 2 }), await openForTest()];
  const actor = await from.spawn('a', ACCOUNT, { state: new Set([1n]), limits: { timeoutMs: 5000 } });
  for (const key of ['k', 'l', 'm']) await actor.call('add', [1], { key });
  const archive = await from.export('a');
  const moved = await to.import('b', archive);
  for (const [i, key] of ['k', 'l', 'm', 'n'].entries())
    expect(await moved.call('add', [1], { key })).toEqual({ results: [i + 1], state: new Set([1n]) });
  expect((await moved.describe()).limits).toEqual({ timeoutMs: 5000 });
  await failsWith('already_exists', to.import('b', archive));
  const flipped = archive.with(archive.length >> 1, archive[archive.length >> 1] ^ 1);
  for (const bad of [
    archive.subarray(0, -1),
    archive.subarray(0, 22),
    flipped,
    await actor.snapshot(),
    new Uint8Array(),
  ])
    await failsWith('invalid_snapshot', to.import('c', bad));
  await failsWith('not_found', from.export('c'));
});
