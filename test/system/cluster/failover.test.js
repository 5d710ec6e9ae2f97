import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { eventually, lacksNats, startNats } from '../../nats-server.js';
import { failsWith } from '../../support.js';
import { checkedHistoryOf, HEAVY_HISTORY } from '../heaps.js';
import { ACCOUNT, openForTest } from '../support.js';
import { startLink, startNode } from './processes.js';
import { withServer } from './support.js';

describe.skipIf(lacksNats)('failover (needs nats-server)', () => {
  const openNodes = withServer();

  /** A node in this process, and one in another that owns the actor "a". */
  async function withVictim(viaLink) {
    const nodes = await openNodes(1, { nats: { leaseMs: 1500 } });
    const [survivor] = nodes;
    const link = viaLink && (await startLink(nodes.nats.servers));
    const victim = await startNode({ ...nodes.settings, ...(link && { store: link.url }) });
    await victim.ask('spawn', 'a', fileURLToPath(ACCOUNT));
    await survivor.migrate('a', victim.id);
    expect(await victim.call('a', 'add', [1], { key: 'first' })).toBe(1);
    return { survivor, victim, link, actor: survivor.actor('a') };
  }

  test("a killed node's actors answer elsewhere, with their keys", async () => {
    const { survivor, victim, actor } = await withVictim();
    await victim.kill();
    expect(await Promise.all([actor.exports.add(1), actor.exports.add(1)])).toEqual([2, 3]);
    expect((await actor.call('add', [1], { key: 'first' })).results).toEqual([1]);
    expect((await survivor.nodes()).map(({ id }) => id)).toEqual([survivor.nodeId]);
  });

  test('an actor with a large heap of its own is whole after its node is killed amid checkpoints', async () => {
    const nodes = await openNodes(1, { snapshotEvery: 3, nats: { leaseMs: 1500 } });
    const victim = await startNode(nodes.settings);
    await victim.ask('spawn', 'a', HEAVY_HISTORY);
    await nodes[0].migrate('a', victim.id);
    const actor = nodes[0].actor('a');
    const ids = Array.from({ length: 90 }, (_, i) => i + 2);
    for (const id of ids) {
      await Promise.all([actor.call('append', [id], { key: `k${id}` }), id === 62 && victim.kill()]);
      if (id % 20 === 0) await failsWith('wasm_trap', actor.exports.appendAndTrap(0));
    }
    expect(await checkedHistoryOf(actor)).toEqual(ids);
  });

  test.each([
    ['read', (victim) => victim.call('a', 'total'), 11],
    ['write', (victim) => victim.call('a', 'add', [100]), 111],
  ])(
    'a frozen node that thaws does not %s its stale memory, nor run what was sent to it',
    async (_, use, total) => {
      const { victim, actor } = await withVictim();
      victim.freeze();
      expect(await actor.exports.add(10)).toBe(11);
      const stale = use(victim);
      victim.thaw();
      expect([await stale, await actor.exports.total()]).toEqual([total, total]);
    },
  );

  test('a node that is cut off says so, and serves again when it is back', async () => {
    const { victim, link, actor } = await withVictim(true);
    link.cut();
    const cutOff = victim.call('a', 'total').catch(({ code }) => code);
    expect(await actor.exports.add(10)).toBe(11);
    expect(await cutOff).toBe('unavailable');
    link.mend();
    expect(await eventually(() => victim.call('a', 'add', [1], { key: 'k' }))).toBe(12);
  });

  test('an actor that took the name of a removed one survives a killed server', async () => {
    const nats = await startNats();
    onTestFinished(() => nats.stop());
    const system = await openForTest({ store: nats.url, snapshotMs: 1e9 });
    // With an earlier message in the stream, the server is slow to note a deletion on disk.
    for (const name of ['first', 'a']) await system.spawn(name, ACCOUNT);
    await system.remove('a');
    await (await system.spawn('a', ACCOUNT)).exports.add(5);
    await nats.servers[0].restart();
    const next = await openForTest({ store: nats.url });
    await eventually(() => system.migrate('a', next.nodeId), 10_000);
    expect(await next.actor('a').exports.total()).toBe(5);
  });

  test('without NATS calls fail with unavailable, and all recovers when it is back', async () => {
    const nats = await startNats();
    onTestFinished(() => nats.stop());
    const [here, there] = [await openForTest({ store: nats.url }), await openForTest({ store: nats.url })];
    await (await here.spawn('a', ACCOUNT)).exports.add(1);
    await nats.servers[0].kill();
    const uses = (node) => [
      node.actor('a').call('add', [1], { key: 'k' }),
      node.actor('b').exports.total(),
      node.list(),
      node.nodes(),
      node.spawn('c', ACCOUNT),
    ];
    await Promise.all([here, there].flatMap(uses).map((use) => failsWith('unavailable', use)));
    await nats.servers[0].restart();
    for (const node of [here, there])
      expect((await eventually(() => node.actor('a').call('add', [1], { key: 'k' }))).results).toEqual([2]);
    await eventually(async () => expect(await here.nodes()).toHaveLength(2));
  });
});
