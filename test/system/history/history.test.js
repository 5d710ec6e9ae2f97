import { expect, test, vi } from 'vitest';
import { failsWith } from '../../support.js';
import { ACCOUNT, openForTest, restartable, storeOfSample } from '../support.js';

const seqsOf = (entries) => entries.map(({ seq }) => seq);
const withoutTime = (entries) => entries.map(({ time, ...entry }) => entry);

test('history lists committed calls, newest first, and wakes nothing', async () => {
  const handle = await restartable({ snapshotEvery: 2 });
  const actor = await handle.system.spawn('a', ACCOUNT);
  const began = Date.now();
  await actor.exports.add(3);
  await failsWith('wasm_trap', actor.exports.addAndTrap(1));
  await actor.call('add', [4], { key: 'k' });
  await actor.call('add', [4], { key: 'k' });
  await actor.memory.read(0, 4);
  await actor.memory.write(8, Uint8Array.of(1));
  await actor.ccall('add', 'number', ['number'], [5]);
  const again = (await handle.reopen()).actor('a');
  const entries = await again.history();
  expect(withoutTime(entries)).toEqual([
    { seq: 4, name: 'add', args: [5], results: [12] },
    { seq: 3, name: 'write', args: [8, Uint8Array.of(1)], results: [], operation: true },
    { seq: 2, name: 'add', args: [4], results: [7] },
    { seq: 1, name: 'add', args: [3], results: [3] },
  ]);
  expect(entries.every(({ time }) => time >= began && time <= Date.now())).toBe(true);
  expect(seqsOf(await again.history({ limit: 2, before: 4 }))).toEqual([3, 2]);
  expect((await again.describe()).status).toBe('hibernating');
});

test("a script's values are listed as they were given and got", async () => {
  const handle = await restartable();
  const actor = await handle.system.spawn('a', { script: 'export const echo = (...args) => args;' });
  const args = [new Map([[1n, new Date(5)]]), undefined, -0, 'é'.repeat(400), new Uint16Array(300).fill(7)];
  (await actor.exports.echo(...args)).length = 0;
  const [entry] = await (await handle.reopen()).actor('a').history();
  expect(entry).toMatchObject({ name: 'echo', args, results: [args] });
});

test('a fork has the guest and state of its point, no keys, and runs no handler', async () => {
  const onImport = vi.fn((state) => ({ results: [10], state: state + 1 }));
  const system = await openForTest({ onImport, snapshotEvery: 2 });
  const actor = await system.spawn('a', ACCOUNT, { state: 0 });
  for (let i = 0; i < 5; i++) await actor.call('addAsked', [i], { key: `k${i}` });
  for (const at of [0, 1, 2, 3, 5, undefined]) {
    const fork = await system.fork('a', `at ${at}`, { at });
    expect(await fork.history()).toEqual([]);
    expect(await fork.call('add', [1], { key: 'k0' })).toEqual({
      results: [11 * (at ?? 5) + 1],
      state: at ?? 5,
    });
  }
  await actor.revert(1);
  expect(onImport).toHaveBeenCalledTimes(5);
  await system.remove('a');
  expect(await system.actor('at 3').exports.total()).toBe(34);
});

test('a revert is an entry that can be undone, and leaves keys as they are', async () => {
  const handle = await restartable({
    abrupt: true,
    onImport: (state) => ({ results: [10], state: state + 1 }),
  });
  const first = await handle.system.spawn('a', ACCOUNT, { state: 0 });
  // Nothing is awaited, so the revert must wait for the calls before it to be stored.
  const [, answer] = await Promise.all([
    first.call('addAsked', [1]),
    first.call('addAsked', [2], { key: 'k' }),
    first.revert(1),
  ]);
  const actor = (await handle.reopen()).actor('a');
  expect(await actor.history({ limit: 1 })).toMatchObject([{ seq: 3, name: 'revert', args: [1] }]);
  expect(await actor.call('addAsked', [2], { key: 'k' })).toEqual(answer);
  expect(await actor.call('total')).toEqual({ results: [11], state: 1 });
  await actor.revert(2);
  expect(await actor.call('total')).toEqual({ results: [22], state: 2 });
});

test('bad requests are refused by name, and change nothing', async () => {
  const system = await openForTest({ historyCalls: 2, snapshotEvery: 2 });
  const actor = await system.spawn('a', ACCOUNT);
  for (let i = 0; i < 9; i++) await actor.exports.add(1);
  await expect(actor.revert(1)).rejects.toThrow(/has no point 1\. It has the points 6 to 9/);
  await failsWith('not_found', system.fork('a', 'b', { at: 10 }));
  await failsWith('not_found', system.fork('nobody', 'b'));
  await failsWith('not_found', system.actor('nobody').history());
  await failsWith('already_exists', system.fork('a', 'a'));
  for (const seq of [undefined, -1, 1.5, '8']) await failsWith('invalid_args', actor.revert(seq));
  await failsWith('invalid_options', actor.history({ limit: 0 }));
  await failsWith('invalid_options', system.fork('a', 'b', { seq: 8 }));
  expect(await system.list()).toHaveLength(1);
  expect(await actor.exports.total()).toBe(9);
});

test('with historyCalls 0, only the present can be forked', async () => {
  const system = await openForTest({ historyCalls: 0 });
  const actor = await system.spawn('a', ACCOUNT);
  await actor.exports.add(2);
  expect(await actor.history()).toEqual([]);
  await failsWith('unsupported_feature', actor.revert(1));
  expect(await (await system.fork('a', 'b')).exports.total()).toBe(2);
});

test('an actor of a released store starts its history with its next call', async () => {
  const system = await openForTest({ store: storeOfSample('records-1') });
  const { name } = (await system.list()).find(({ app }) => !app);
  const actor = system.actor(name);
  expect(await actor.history()).toEqual([]);
  const before = await actor.serialize();
  await actor.memory.write(0, Uint8Array.of(255));
  const [{ seq }, ...older] = await actor.history();
  expect(older).toEqual([]);
  await actor.revert(seq - 1);
  expect(Buffer.compare(await actor.serialize(), before)).toBe(0);
});
