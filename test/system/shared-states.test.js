import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { cli } from '../cli/command.js';
import { failsWith } from '../support.js';
import { withServer } from './cluster/support.js';
import { ACCOUNT, closeAbruptly, openForTest, restartable, scratchFolder, withTable } from './support.js';

const STATE_BYTES = 50_000;
const stateOf = (version) => ({ version, text: 'x'.repeat(STATE_BYTES) });
const onImport = (state) => ({ results: [0], state: stateOf(state.version + 1) });

/** Makes 30 keyed calls, of which two change the state. Made again, they must give the same answers. */
async function expectAnswers(actor) {
  for (let i = 0; i < 30; i++) {
    const [name, argument] = i === 10 || i === 20 ? ['addAsked', 0] : ['add', 1];
    const answer = await actor.call(name, [argument], { key: `k${i}` });
    expect(answer).toEqual({ results: [i + 1], state: stateOf(Math.floor(i / 10)) });
  }
  expect(await actor.exports.total()).toBe(30);
}

const spawn = (system) => system.spawn('a', ACCOUNT, { state: stateOf(0) });

const bytesIn = (store, name) =>
  withTable(store, name, (table) => [...table.getRange()].reduce((sum, { value }) => sum + value.length, 0));

/** Three states. One of them is stored twice if a period of expiry ends during the test. */
const MOST_BYTES = 4.5 * STATE_BYTES;

describe.each([1000, 7, 1])('with a checkpoint every %i calls', (snapshotEvery) => {
  test('each state is stored once, and keys give it after a kill, a copy and an import', async () => {
    const handle = await restartable({ abrupt: true, snapshotEvery, onImport });
    await expectAnswers(await spawn(handle.system));
    await expectAnswers(handle.system.actor('a'));
    const copy = scratchFolder();
    const system = await handle.reopen({}, async () => {
      expect(await bytesIn(handle.store, 'journal')).toBeLessThan(MOST_BYTES);
      expect(await bytesIn(handle.store, 'keys')).toBeLessThan(MOST_BYTES);
      expect(await cli('copy', handle.store, copy)).toMatchObject({ code: 0 });
    });
    await expectAnswers(system.actor('a'));
    await expectAnswers((await openForTest({ store: copy })).actor('a'));
    const archive = await system.export('a');
    expect(archive.length).toBeLessThan(MOST_BYTES + STATE_BYTES);
    await expectAnswers(await system.import('b', archive));
  });
});

describe('on NATS', () => {
  const openNodes = withServer();

  test('keys give their states on another node, and in an archive', async () => {
    const [first, second] = await openNodes(2, { snapshotEvery: 7, onImport });
    await expectAnswers(await spawn(first));
    await first.close();
    await expectAnswers(second.actor('a'));
    const archive = await second.export('a');
    expect(archive.length).toBeLessThan(MOST_BYTES + STATE_BYTES);
    await expectAnswers(await second.import('b', archive));
  });
});

test('a state lasts as long as each key that shares it, even after keyMs is lowered', async () => {
  const HOUR = 3_600_000;
  const handle = await restartable({ snapshotEvery: 1, keyMs: 10 * HOUR });
  await spawn(handle.system);
  const call = (key, name = 'a') => handle.system.actor(name).call('add', [1], { key });
  const now = Date.now;
  const clock = vi.spyOn(Date, 'now');
  onTestFinished(() => clock.mockRestore());
  await call('early');
  clock.mockImplementation(() => now() + 9 * HOUR);
  await call('late');
  await handle.reopen({ keyMs: 1000 });
  await call('brief');
  clock.mockImplementation(() => now() + 18 * HOUR);
  // An archive leaves out all that has expired.
  await handle.system.import('b', await handle.system.export('a'));
  expect(await call('late', 'b')).toEqual({ results: [2], state: stateOf(0) });
  expect((await call('early', 'b')).results).toEqual([4]);
});

/** Repairs an actor after the loss of one journal record. */
async function repairedWithout(record) {
  const store = scratchFolder();
  const options = { store, snapshotMs: 1e9, onImport };
  const first = await openForTest(options);
  const actor = await spawn(first);
  for (const [i, name] of ['add', 'add', 'addAsked', 'add', 'addAsked'].entries())
    await actor.call(name, [1], { key: `k${i}` });
  await closeAbruptly(first, store);
  await withTable(store, 'journal', (table) => table.remove([...table.getKeys()][record]));
  const system = await openForTest(options);
  expect(await system.repair('a')).toMatchObject({ dropped: 1 });
  return system.actor('a');
}

test('repair finds a state in the checkpoint when the entry that carried it is lost', async () => {
  const actor = await repairedWithout(0);
  expect(await actor.call('add', [1], { key: 'k1' })).toEqual({ results: [2], state: stateOf(0) });
  expect(await actor.call('add', [1], { key: 'k3' })).toEqual({ results: [4], state: stateOf(1) });
});

test('a key whose state is lost for good fails, and its call is not made again', async () => {
  const actor = await repairedWithout(2);
  expect((await failsWith('crashed', actor.call('add', [1], { key: 'k3' }))).message).toMatch(/"k3".*lost/);
  expect(await actor.exports.total()).toBe(4);
});

test('an archive of version 2 opens with its shared states', async () => {
  const archive = readFileSync(new URL('../../fixtures/formats/keys-2.archive', import.meta.url));
  const actor = await (await openForTest()).import('a', archive);
  for (const [i, key] of ['k', 'l'].entries())
    expect(await actor.call('add', [1], { key })).toEqual({ results: [i + 1], state: 'x'.repeat(2000) });
});
