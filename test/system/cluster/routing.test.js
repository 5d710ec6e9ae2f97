import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { open } from 'wasm-actors/system';
import { lacksNats } from '../../nats-server.js';
import { deferred, failsWith } from '../../support.js';
import { connectForTest } from '../store/support.js';
import { ACCOUNT, openForTest } from '../support.js';
import { withServer } from './support.js';

test('an embedded store is a cluster of one', async () => {
  const system = await openForTest();
  await system.spawn('a', ACCOUNT);
  expect(await system.nodes()).toEqual([{ id: system.nodeId, awake: 1, maxAwake: 64, draining: false }]);
  await system.migrate('a', await system.locate('a'));
  await failsWith('not_found', system.migrate('a', 'elsewhere'));
  await failsWith('not_found', system.locate('b'));
  await failsWith('unavailable', system.drain());
  await failsWith('invalid_options', open({ store: 'http://127.0.0.1:1' }));
});

describe.skipIf(lacksNats)('a cluster (needs nats-server)', () => {
  const openNodes = withServer();

  /** Two nodes, and an actor that the second one owns. */
  async function withRemoteActor(options, spawnOptions) {
    const [here, there] = await openNodes(2, options);
    const actor = await here.spawn('a', ACCOUNT, spawnOptions);
    await here.migrate('a', there.nodeId);
    return { here, there, actor };
  }

  test('a failure shows the state on any node, unless that cannot be sent', async () => {
    const { here, actor } = await withRemoteActor(
      { onImport: () => ({ results: [], state: () => {} }) },
      { state: { count: 5n } },
    );
    expect((await failsWith('wasm_trap', actor.exports.addAndTrap(1))).state).toEqual({ count: 5n });
    await here.drain();
    const doomed =
      '(module (import "env" "f" (func $f)) (func $start (call $f) (unreachable)) (start $start))';
    await failsWith('wasm_trap', here.spawn('b', Buffer.from(doomed)));
  });

  test('a call whose large answer cannot be sent says that it may have run', async () => {
    const nodes = await openNodes(2);
    const [here, there] = nodes;
    const memory = '(module (memory (export "memory") 32))';
    const actor = await here.spawn('a', Buffer.from(memory));
    await here.migrate('a', there.nodeId);
    const { jsm, nameOf } = await connectForTest(nodes.nats.url, nodes.settings.nats);
    await jsm.streams.update(nameOf('parcels'), { max_msg_size: 1024 });
    expect((await failsWith('unavailable', actor.memory.read(0, 2 ** 21))).message).toMatch(/may or may not/);
  });

  test("any node takes any call, and only the owner's handlers run", async () => {
    const { here, there, actor } = await withRemoteActor(
      { onImport: (state, _, context) => ({ results: [Number(context.amount)], state: state + 1 }) },
      { state: 0 },
    );
    expect(await actor.call('addAsked', [0], { context: { amount: 5n } })).toEqual({
      results: [6],
      state: 1,
    });
    expect(await there.actor('a').exports.add(1)).toBe(7);
    for (const node of [here, there]) {
      expect(await node.locate('a')).toBe(there.nodeId);
      expect(await node.list()).toMatchObject([{ name: 'a', status: 'awake', node: there.nodeId }]);
      expect((await node.nodes()).map(({ id }) => id)).toEqual([here.nodeId, there.nodeId].sort());
    }
    const unsendable = await failsWith('invalid_args', actor.call('add', [1], { context: () => {} }));
    expect(unsendable.message).toMatch(/context is a function/);
    await failsWith('wasm_trap', actor.exports.addAndTrap(1));
    await failsWith('timeout', actor.call('addAndSpin', [1], { timeoutMs: 50 }));
    await failsWith('aborted', actor.call('addAndSpin', [1], { signal: AbortSignal.timeout(100) }));
    expect(await actor.exports.total()).toBe(7);
  });

  test('a key counts once, whichever node is asked', async () => {
    const { here, there } = await withRemoteActor({ snapshotEvery: 3 });
    const call = (node, key) =>
      node
        .actor('a')
        .call('add', [1], { key })
        .then(({ results }) => results[0]);
    const keys = ['k', 'a.b *', '>', 'é', 'n'];
    const first = await Promise.all(keys.map((key) => call(here, key)));
    await there.migrate('a', here.nodeId);
    for (const node of [here, there])
      expect(await Promise.all(keys.map((key) => call(node, key)))).toEqual(first);
    expect(first).toEqual([1, 2, 3, 4, 5]);
  });

  test('of nodes that spawn one name at once, one wins, and a removal holds for all', async () => {
    const nodes = await openNodes(3);
    for (const name of ['a.b', '*', '>', 'a b/é']) {
      const outcomes = await Promise.allSettled(nodes.map((node) => node.spawn(name, ACCOUNT)));
      expect(outcomes.map(({ reason }) => reason?.code).sort()).toEqual([
        'already_exists',
        'already_exists',
        undefined,
      ]);
      expect((await Promise.all(nodes.map((node) => node.actor(name).exports.add(1)))).sort()).toEqual([
        1, 2, 3,
      ]);
      await nodes[1].remove(name);
      for (const node of nodes) await failsWith('not_found', node.actor(name).exports.add(1));
      const again = [
        nodes[2].spawn(name, ACCOUNT),
        nodes[2].actor(name).exports.add(5),
        nodes[2].remove(name),
        nodes[2].spawn(name, ACCOUNT),
      ];
      expect((await Promise.all(again))[1]).toBe(5);
      expect(await nodes[0].actor(name).exports.total()).toBe(0);
    }
  });

  test('new actors go where there is room, and namespaces share nothing', async () => {
    const nodes = await openNodes(2, { maxAwake: 2 });
    const names = ['a', 'b', 'c', 'd'];
    for (const name of names) await nodes[0].spawn(name, ACCOUNT);
    expect(new Set(await Promise.all(names.map((name) => nodes[0].locate(name)))).size).toBe(2);
    const [stranger] = await openNodes(1);
    expect([await stranger.list(), (await stranger.nodes()).length]).toEqual([[], 1]);
  });

  test('an actor that wakes on a full node goes to one with room', async () => {
    const nodes = await openNodes(1, { maxAwake: 1 });
    const [full] = nodes;
    await (await full.spawn('a', ACCOUNT)).exports.add(1);
    await full.spawn('b', ACCOUNT);
    const roomy = await openForTest({ ...nodes.settings, maxAwake: 8 });
    const owners = () =>
      Promise.all(
        ['a', 'b'].map((name) =>
          full
            .actor(name)
            .exports.total()
            .then(() => full.locate(name)),
        ),
      );
    await expect.poll(owners, { timeout: 20_000 }).toContain(roomy.nodeId);
    expect(await full.actor('a').exports.total()).toBe(1);
  });

  test('modules and payloads larger than a message work, and keep their order', async () => {
    const { here, there, actor } = await withRemoteActor();
    const image = randomBytes(48 * 65536);
    const [, total, back] = await Promise.all([
      actor.deserialize(image),
      actor.exports.add(0),
      actor.serialize(),
    ]);
    expect([total, image.equals(back)]).toEqual([image.readInt32LE(), true]);
    const large = Buffer.from(`(module (memory 32) (data (i32.const 0) "${'x'.repeat(1_500_000)}"))`);
    for (const name of ['b', 'c']) await here.spawn(name, large);
    for (const name of ['b', 'c']) expect(await there.actor(name).memory.readString(1_499_998)).toBe('xx');
  });

  test('a slow call on another node is waited for, and made once', async () => {
    const gate = deferred();
    let asked = 0;
    const { actor } = await withRemoteActor({
      nats: { leaseMs: 2000 },
      imports: { env: { ask: () => ++asked && gate.promise } },
    });
    setTimeout(gate.resolve, 7000, 4);
    expect([await actor.exports.addAsked(0), asked]).toEqual([5, 1]);
  });

  test('handlers that wait in a circle across nodes fail', async () => {
    const ask = (_, { actorName }) =>
      nodes[actorName === 'a' ? 0 : 1].actor(actorName === 'a' ? 'b' : 'a').exports.addAsked(0);
    const nodes = await openNodes(2, { waitMs: 500, onImport: ask });
    for (const [i, name] of ['a', 'b'].entries()) {
      await nodes[0].spawn(name, ACCOUNT);
      await nodes[0].migrate(name, nodes[i].nodeId);
    }
    expect((await failsWith('import_failed', nodes[0].actor('a').exports.addAsked(0))).message).toMatch(
      /circle/,
    );
  });

  test('a circle fails that leaves a node and closes on it', async () => {
    const [next, homes] = [
      { a: 'b', b: 'c', c: 'a' },
      { a: 0, b: 1, c: 0 },
    ];
    const ask = (_, { actorName }) => nodes[homes[actorName]].actor(next[actorName]).exports.addAsked(0);
    const nodes = await openNodes(2, { waitMs: 500, onImport: ask });
    for (const [name, home] of Object.entries(homes)) {
      await nodes[0].spawn(name, ACCOUNT);
      await nodes[0].migrate(name, nodes[home].nodeId);
    }
    const { message } = await failsWith('import_failed', nodes[0].actor('a').exports.addAsked(0));
    expect(message).toMatch(/circle/);
  }, 8000);
});
