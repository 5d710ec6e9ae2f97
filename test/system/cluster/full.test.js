import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { accountWith, lacksNats } from '../../nats-server.js';
import { failsWith } from '../../support.js';
import { digest, natsForTest, natsWithQuota, noise } from '../store/support.js';
import { openForTest } from '../support.js';
import { startNode } from './processes.js';

const LEASE_MS = 1000;
const COUNTER = `(module (memory (export "memory") 20)
  (func (export "add") (param $n i32) (result i32)
    (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (local.get $n)))
    (i32.load (i32.const 0))))`;
/** More than one message between nodes holds. */
const NOISE = noise('x', 1_200_000);

const add = async (system, name, n) => (await system.actor(name).call('add', [n])).results[0];

async function spawnCounter(system, name) {
  const actor = await system.spawn(name, COUNTER, { state: { name } });
  await actor.memory.write(4, NOISE);
  await add(system, name, 7);
}

async function expectReadable(system, name) {
  const actor = system.actor(name);
  expect(await actor.getState()).toEqual({ name });
  expect((await actor.describe()).name).toBe(name);
  expect((await system.list()).map((info) => info.name)).toContain(name);
  expect((await actor.memory.read(0, 1))[0]).toBe(7);
  expect(digest(await actor.memory.read(4, NOISE.length))).toBe(digest(NOISE));
  expect((await actor.snapshot()).length).toBeGreaterThan(NOISE.length);
  expect((await system.export(name)).length).toBeGreaterThan(NOISE.length);
}

describe.skipIf(lacksNats)('a full store (needs nats-server)', () => {
  const optionsFor = (nats) => ({ store: nats.url, nats: { leaseMs: LEASE_MS } });

  test('is opened, read and made room in after a close', async () => {
    const nats = await natsWithQuota(1e8);
    const first = await openForTest(optionsFor(nats));
    for (const name of ['a', 'b']) await spawnCounter(first, name);
    await first.close();
    await nats.setQuota((await nats.used()) - 100_000);
    const system = await openForTest(optionsFor(nats));
    expect((await failsWith('unavailable', add(system, 'a', 1))).message).toContain('The store is full');
    for (const name of ['a', 'b']) await expectReadable(system, name);
    await system.remove('b');
    expect(await add(system, 'a', 1)).toBe(8);
    await system.spawn('b', COUNTER);
    expect(await add(await openForTest(optionsFor(nats)), 'a', 1)).toBe(9);
    expect(await add(system, 'a', 1)).toBe(10);
  });

  test('is opened, read and emptied after a kill', async () => {
    const nats = await natsWithQuota(1e8);
    const node = await startNode(optionsFor(nats));
    await node.ask('spawn', 'a', COUNTER, { state: 'kept' });
    await nats.setQuota(1);
    await node.kill();
    const system = await openForTest(optionsFor(nats));
    expect(await system.actor('a').getState()).toBe('kept');
    await system.remove('a');
    expect(await system.list()).toEqual([]);
  });

  test('leaves nodes their actors, and lets each read and remove those of the others', async () => {
    const nats = await natsWithQuota(1e8);
    const owner = await openForTest(optionsFor(nats));
    await spawnCounter(owner, 'a');
    await nats.setQuota(1);
    await sleep(1.5 * LEASE_MS);
    const other = await openForTest(optionsFor(nats));
    for (const system of [owner, other]) {
      expect(await system.nodes()).toHaveLength(2);
      expect(await system.locate('a')).toBe(owner.nodeId);
      await expectReadable(system, 'a');
    }
    await other.remove('a');
    await failsWith('not_found', owner.actor('a').getState());
  });

  test('lets a node wake more actors than it has room for, though none can move', async () => {
    const nats = await natsWithQuota(1e8);
    const options = { ...optionsFor(nats), maxAwake: 1 };
    const owner = await openForTest(options);
    for (const name of ['a', 'b']) await owner.spawn(name, COUNTER, { state: name });
    await openForTest(options);
    await nats.setQuota(1);
    await sleep(1100);
    for (const name of ['a', 'b']) expect(await owner.actor(name).getState()).toBe(name);
  });
});

test.skipIf(lacksNats)(
  'nodes work in an account with rules for its streams (needs nats-server)',
  async () => {
    const { url } = await natsForTest({
      config: accountWith('max_bytes_required: true, max_file: 50MB'),
      jetstream: 'limits { duplicate_window: 1s }',
    });
    const [one, two] = await Promise.all([openForTest({ store: url }), openForTest({ store: url })]);
    await spawnCounter(one, 'a');
    for (const system of [one, two]) await expectReadable(system, 'a');
  },
);
