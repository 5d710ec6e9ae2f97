import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { lacksNats } from '../../nats-server.js';
import { failsWith } from '../../support.js';
import { withServer } from '../cluster/support.js';
import { openForTest, scratchFolder, withTable } from '../support.js';
import { PEER, until } from './support.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const notesTo = (to, values) => values.map((value) => [to, 'note', [value]]);

async function notesOnceThereAre(actor, count) {
  await until(async () => expect(await actor.exports.notes()).toHaveLength(count));
  return actor.exports.notes();
}

test("an actor's own call does not create it again after it was removed", async () => {
  const system = await openForTest();
  await system.deploy('peer', PEER);
  const actor = system.actor('peer:1');
  await actor.exports.note('first');
  // The call is sent when its turn is committed, and by then the removal is ahead of it in the queue.
  await Promise.all([actor.schedule('note', ['late']), system.remove('peer:1')]);
  await sleep(500);
  await failsWith('not_found', actor.describe());
});

test("remove deletes an actor's row in the index of wake-ups", async () => {
  const store = scratchFolder();
  const system = await openForTest({ store });
  for (const name of ['kept', 'removed'])
    await (await system.spawn(name, PEER)).schedule('note', [], { at: 8e15 });
  await system.remove('removed');
  await system.close();
  const rows = await withTable(store, 'expiries', (table) => Array.from(table.getKeys(), String));
  expect(rows).toEqual([expect.stringMatching(/kept$/)]);
});

test('calls that find no thread for their receiver keep their order', async () => {
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  const system = await openForTest({ maxAwake: 1, waitMs: 20, imports: { test: { check: () => held } } });
  const b = await system.spawn('b', PEER);
  await until(() => system.spawn('a', PEER, { allowCall: ['b'] }));
  const a = system.actor('a');
  const holding = Promise.all([a.exports.send(['b', 'note', [0]]), a.exports.flaky()]);
  await sleep(1000);
  release();
  await holding;
  await until(() => a.exports.send(['b', 'note', [1]]));
  expect(await notesOnceThereAre(b, 2)).toEqual([0, 1]);
});

test('a burst of calls leaves its receiver few records of delivery', async () => {
  const system = await openForTest({ historyCalls: 0 });
  const a = await system.spawn('a', PEER, { allowCall: ['b'] });
  await system.spawn('b', { script: 'let count = 0; export const note = () => ++count;' });
  const before = (await system.export('b')).length;
  await a.exports.send(...notesTo('b', range(2000)));
  await until(async () => expect(await a.scheduled()).toEqual([]));
  expect((await system.export('b')).length - before).toBeLessThan(30_000);
  expect(await system.actor('b').exports.note()).toBe(2001);
});

describe.skipIf(lacksNats)('on NATS (needs nats-server)', { timeout: 60_000 }, () => {
  const openNodes = withServer();

  test('a burst keeps its order at a receiver on another node that has a small mailbox', async () => {
    const [here, there] = await openNodes(2);
    const a = await here.spawn('a', PEER, { allowCall: ['b'] });
    const b = await here.spawn('b', PEER, { limits: { mailbox: 4 } });
    await here.migrate('a', here.nodeId);
    await here.migrate('b', there.nodeId);
    await a.exports.send(...notesTo('b', range(300)));
    await until(async () => expect(await a.scheduled()).toEqual([]));
    expect(await notesOnceThereAre(b, 300)).toEqual(range(300));
  });

  test('the node that a sender has left does not retry a call that was removed since', async () => {
    let attempts = 0;
    const check = () => {
      attempts++;
      throw new Error('not now');
    };
    const [here, there] = await openNodes(2, { imports: { test: { check } } });
    const a = await here.spawn('a', PEER, { allowCall: ['b'] });
    await here.spawn('b', PEER);
    await here.migrate('a', here.nodeId);
    const [id] = await a.exports.send(['b', 'flaky']);
    // The fifth failure is followed by a pause of four seconds. The sender moves once it has recorded that failure.
    await until(() => expect(attempts).toBe(5));
    await sleep(1800);
    await here.migrate('a', there.nodeId);
    await a.unschedule(id);
    await sleep(2700);
    expect(attempts).toBe(5);
  });
});
