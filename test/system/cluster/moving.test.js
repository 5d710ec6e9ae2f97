import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { lacksNats } from '../../nats-server.js';
import { deferred, failsWith } from '../../support.js';
import { ACCOUNT, HISTORY, historyOf, openForTest } from '../support.js';
import { withServer } from './support.js';

/** Each node appends rising ids of its own, five at a time, until `stop`. That gives each node's ids. */
function load(nodes, name) {
  let going = true;
  const all = Promise.all(
    nodes.map(async (node, n) => {
      const ids = [];
      while (going) {
        const burst = [0, 1, 2, 3, 4].map((i) => n * 1e6 + ids.length + i);
        await Promise.all(burst.map((id) => node.actor(name).exports.append(id)));
        ids.push(...burst);
      }
      return ids;
    }),
  );
  all.catch(() => {});
  return () => {
    going = false;
    return all;
  };
}

async function expectEachOnceInOrder(actor, idsByNode) {
  const history = await historyOf(actor);
  expect(history).toHaveLength(idsByNode.flat().length);
  for (const [n, ids] of idsByNode.entries())
    expect(history.filter((id) => Math.floor(id / 1e6) === n)).toEqual(ids);
}

describe.skipIf(lacksNats)('moving actors (needs nats-server)', () => {
  const openNodes = withServer();

  test('migration under load fails no call, and keeps the order of each node', async () => {
    const nodes = await openNodes(3, { snapshotEvery: 100 });
    const actor = await nodes[0].spawn('a', HISTORY);
    const stop = load(nodes, 'a');
    for (let i = 1; i <= 12; i++) {
      const { nodeId } = nodes[i % 3];
      await nodes[i % 2].migrate('a', nodeId);
      expect(await nodes[2].locate('a')).toBe(nodeId);
    }
    await expectEachOnceInOrder(actor, await stop());
    await failsWith('not_found', nodes[0].migrate('a', 'no.such>node'));
    await failsWith('not_found', nodes[0].migrate('b', nodes[1].nodeId));
  });

  test('a call that was sent on once, and then waits long behind a migration, does not fail', async () => {
    const gate = deferred();
    const options = { imports: { env: { ask: () => gate.promise } }, nats: { leaseMs: 600_000 } };
    const [first, second, third] = await openNodes(3, options);
    await third.spawn('a', ACCOUNT, { limits: { timeoutMs: 600_000 } });
    await third.migrate('a', first.nodeId);
    await first.migrate('a', second.nodeId);
    const actor = second.actor('a');
    await actor.exports.total();
    const waiting = (count) => expect.poll(async () => (await actor.describe()).mailbox).toBe(count);
    const ahead = [actor.exports.addAsked(0), second.migrate('a', first.nodeId)];
    await waiting(2);
    // This node still takes the first for the owner.
    const call = third.actor('a').exports.add(1);
    await waiting(3);
    const now = performance.now.bind(performance);
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 31_000);
    onTestFinished(() => clock.mockRestore());
    gate.resolve(0);
    expect(await Promise.all([...ahead, call])).toEqual([1, undefined, 2]);
  });

  test('drain empties a node under load, for good, and it still passes calls on', async () => {
    const nodes = await openNodes(1, { maxAwake: 2 });
    const [old] = nodes;
    await failsWith('unavailable', old.drain());
    for (const name of ['asleep', 'idle', 'busy']) await old.spawn(name, HISTORY);
    const next = await openForTest({ ...nodes.settings, maxAwake: 8 });
    const stop = load([old, next], 'busy');
    await old.drain();
    expect(await old.nodes()).toContainEqual({ id: old.nodeId, awake: 0, maxAwake: 2, draining: true });
    await old.spawn('new', ACCOUNT);
    for (const name of ['asleep', 'idle', 'busy', 'new']) expect(await old.locate(name)).toBe(next.nodeId);
    await failsWith('unavailable', next.migrate('busy', old.nodeId));
    await expectEachOnceInOrder(old.actor('busy'), await stop());
  });

  test('drain does not fail for an actor that is removed while it waits to move', async () => {
    const [node] = await openNodes(2, { imports: { env: { ask: () => deferred().promise } } });
    const actor = await node.spawn('a', ACCOUNT);
    await node.migrate('a', node.nodeId);
    const ending = Promise.all([failsWith('stopped', actor.exports.addAsked(0)), node.drain()]);
    await expect.poll(async () => (await actor.describe()).mailbox).toBe(2);
    await Promise.all([node.remove('a'), ending]);
  });

  test('a node that closes under load leaves its actors to the others, and the last one to the store', async () => {
    const nodes = await openNodes(2, { nats: { leaseMs: 600_000 } });
    const [staying, leaving] = nodes;
    await staying.spawn('a', HISTORY);
    await staying.migrate('a', leaving.nodeId);
    const stop = load([staying], 'a');
    await leaving.close();
    await failsWith('stopped', leaving.actor('a').memory.size());
    expect((await staying.nodes()).map(({ id }) => id)).toEqual([staying.nodeId]);
    const ids = await stop();
    await staying.close();
    await expectEachOnceInOrder((await openForTest(nodes.settings)).actor('a'), ids);
  });

  test.each(['drain', 'close'])('no spawn fails or is lost when its node is told to %s', async (leave) => {
    const [staying, leaving] = await openNodes(2, { maxAwake: 4 });
    const names = Array.from({ length: 12 }, (_, i) => `a${i}`);
    const spawns = names.map((name, i) => (i % 2 ? staying : leaving).spawn(name, ACCOUNT));
    await Promise.race(spawns);
    await Promise.all([leaving[leave](), ...spawns]);
    for (const name of names) {
      expect(await staying.actor(name).exports.add(1)).toBe(1);
      expect(await staying.locate(name)).toBe(staying.nodeId);
    }
  });

  test('nodes that all close at once finish their calls', async () => {
    const nodes = await openNodes(2);
    const calls = nodes.flatMap((node, i) => [
      node.spawn(`a${i}`, ACCOUNT),
      node.actor(`a${i}`).exports.add(1),
    ]);
    await Promise.all([...calls, ...nodes.map((node) => node.close())]);
    const next = await openForTest(nodes.settings);
    expect([await next.actor('a0').exports.total(), await next.actor('a1').exports.total()]).toEqual([1, 1]);
  });
});
