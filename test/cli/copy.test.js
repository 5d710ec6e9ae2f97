import { describe, expect, test } from 'vitest';
import { lacksNats } from '../nats-server.js';
import { withServer } from '../system/cluster/support.js';
import {
  ACCOUNT,
  appendOnce,
  HISTORY,
  historyOf,
  openForTest,
  restartable,
  scratchFolder,
  withTable,
} from '../system/support.js';
import { cli } from './command.js';

const HANDLER = new URL('../../examples/apps/request-handler.wasm', import.meta.url);

/** Copies an actor whose keyed calls are all in its journal still. The copy must repeat none of them. */
async function expectKeysToLast(settings, ...flags) {
  const ids = Array.from({ length: 50 }, (_, id) => id);
  const source = await restartable({ abrupt: true });
  await source.system.spawn('a', HISTORY);
  for (const id of ids) await appendOnce(source.system, id);
  await source.reopen({}, async () => {
    expect(await cli('copy', source.store, settings.store, ...flags)).toMatchObject({ code: 0 });
  });
  // Waking takes a snapshot, before the copy has a record of its own.
  for (let opened = 0; opened < 2; opened++) {
    const copy = await openForTest({ ...settings, snapshotEvery: 5 });
    for (const id of ids) expect(await appendOnce(copy, id)).toBe(id);
    expect(await historyOf(copy.actor('a'))).toEqual(ids);
    await copy.close();
  }
}

test('a copy in a folder keeps the keys of calls that came after the last snapshot', () =>
  expectKeysToLast({ store: scratchFolder() }));

test('copy replaces no actor, goes on past a damaged one, and needs a store that is there and free', async () => {
  const [from, to] = [scratchFolder(), scratchFolder()];
  expect((await cli('copy', from, to)).stderr).toMatch(/not_found/);
  const [source, target] = [await openForTest({ store: from }), await openForTest({ store: to })];
  for (const name of ['damaged', 'good', 'taken']) await (await source.spawn(name, ACCOUNT)).exports.add(1);
  await target.spawn('taken', ACCOUNT);
  expect((await cli('copy', from, to)).stderr).toMatch(/in use/);
  await Promise.all([source.close(), target.close()]);
  await withTable(from, 'snapshots', (table) => table.remove(Buffer.from('damaged')));
  const { code, stdout, stderr } = await cli('copy', from, to);
  expect([code, stdout]).toEqual([1, 'Copied 1 of 3 actors\n']);
  expect(stderr).toMatch(/crashed.*"damaged" was not copied/);
  expect(stderr).toMatch(/already_exists.*"taken" was not copied/);
  const copy = await openForTest({ store: to });
  expect([await copy.actor('good').exports.total(), await copy.actor('taken').exports.total()]).toEqual([
    1, 0,
  ]);
});

describe.skipIf(lacksNats)('copy (needs nats-server)', () => {
  const openNodes = withServer();

  test('a copy in a cluster keeps the keys of calls that came after the last snapshot', async () => {
    const { settings } = await openNodes(0);
    await expectKeysToLast(settings, '--nats-namespace', settings.nats.namespace);
  });

  test('takes a folder into a cluster, and a busy cluster back out, with keys and apps', async () => {
    const [folder, backup] = [scratchFolder(), scratchFolder()];
    const { settings } = await openNodes(0, { snapshotEvery: 5 });
    const flags = ['--nats-namespace', settings.nats.namespace];
    const first = await openForTest({ store: folder, snapshotEvery: 5 });
    await first.spawn('a', HISTORY);
    await first.spawn('app', HANDLER);
    await first.request('/total', { action: 'POST', payload: { amount: 3 } });
    let count = 0;
    while (count < 7) await appendOnce(first, count++);
    await first.close();
    expect(await cli('copy', folder, settings.store, ...flags)).toEqual({
      code: 0,
      stdout: 'Copied 2 of 2 actors\n',
      stderr: '',
    });

    const node = await openForTest(settings);
    expect([await appendOnce(node, 0), await appendOnce(node, 6)]).toEqual([0, 6]);
    let outcome;
    void cli('copy', settings.store, backup, ...flags).then((ended) => {
      outcome = ended;
    });
    while (!outcome) await appendOnce(node, count++);
    expect(outcome).toMatchObject({ code: 0 });

    // Each call is either in the backup with its key, or in it not at all.
    const restored = await openForTest({ store: backup });
    const ids = Array.from({ length: count }, (_, id) => id);
    expect(await Promise.all(ids.map((id) => appendOnce(restored, id)))).toEqual(ids);
    expect(await historyOf(restored.actor('a'))).toEqual(ids);
    expect((await restored.request('/total')).payload).toEqual({ total: 3 });
  });
});
