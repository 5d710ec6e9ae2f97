import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openBucket } from '../../../dist/system/cluster/buckets.js';
import { eventually, lacksNats } from '../../nats-server.js';
import { failsWith } from '../../support.js';
import {
  appendAll,
  blob,
  bytes,
  digest,
  loaded,
  messageCounts,
  natsForSuite,
  natsStore,
  natsWithQuota,
  newActor,
  range,
  withParts,
} from './support.js';

const actorUsing = (...uses) => newActor('one', { checkpoint: { ...withParts(1, ['1-a', '1-b']), uses } });
const EMPTY_NAMESPACE = { state: 1, journal: 0, objects: 0, keys: 0 };

/** Runs `before(subject)` ahead of every request of a connection. */
function beforeRequests({ nc }, before) {
  const request = nc.request.bind(nc);
  nc.request = async (subject, ...rest) => {
    await before(subject);
    return request(subject, ...rest);
  };
}

const stampVersion1 = ({ js, prefix }) =>
  js.publish(`${prefix}.store.state.format`, 'wasm-actors namespace 1');

/** The last format message. It is searched for, since an older server loses track of it after a refused write. */
async function formatOf({ jsm, nameOf, prefix }) {
  const next = (seq) =>
    jsm.streams.getMessage(nameOf('state'), { seq, next_by_subj: `${prefix}.store.state.format` });
  const first = await next(1);
  return ((await next(first.seq + 1)) ?? first).string();
}

describe.skipIf(lacksNats)('parts and blobs in a namespace (needs nats-server)', () => {
  const nats = natsForSuite();

  test('a spawn on another node keeps its blob, at whichever step of the deletion it comes', async () => {
    const { store: spawner, connection: first } = await natsStore(nats.url);
    let steps = 0;
    for (let reached = true; reached; steps++) {
      const { store, connection } = await natsStore(nats.url, { namespace: first.namespace });
      const shared = blob(`${steps}`);
      await store.create('a', actorUsing(shared));
      await store.remove('a');
      let left = steps;
      beforeRequests(connection, () => left-- === 0 && spawner.create(`b${steps}`, actorUsing(shared)));
      await store.close();
      reached = left < 0;
      const stored = await spawner.getModule(shared.id);
      expect(stored && digest(stored)).toBe(reached ? shared.id : undefined);
    }
    expect(steps).toBeGreaterThan(10);
  });

  test('another node sweeps up after a creation and a removal that were cut off', async () => {
    const { store, connection, again } = await natsStore(nats.url);
    await store.create('removed', actorUsing(blob('removed')));
    let fatal = /store\.journal\.created/;
    let dead = false;
    beforeRequests(connection, (subject) => {
      dead ||= fatal.test(subject);
      if (dead) throw new Error('dead');
    });
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - 3600_000);
    await expect(store.create('created', actorUsing(blob('created')))).rejects.toThrow('dead');
    clock.mockRestore();
    [fatal, dead] = [/PURGE|DELETE/, false];
    await store.remove('removed');
    await store.close();
    const survivor = await natsStore(nats.url, { namespace: connection.namespace });
    expect((await messageCounts(survivor.connection)).objects).toBeGreaterThan(8);
    await again();
    await eventually(async () => expect(await messageCounts(survivor.connection)).toEqual(EMPTY_NAMESPACE));
  });

  test('a namespace is not upgraded while a node of version 1 lives, and is once its lease has ended', async () => {
    const { store, connection, again } = await natsStore(nats.url);
    await store.close();
    await stampVersion1(connection);
    await openBucket(connection, 'nodes', { history: 1, ttlMs: 600 });
    const heartbeat = () => connection.js.publish(`$KV.${connection.nameOf('nodes')}.old`, '{"id":"old"}');
    await heartbeat();
    const timer = setInterval(heartbeat, 100);
    onTestFinished(() => clearInterval(timer));
    expect((await failsWith('unavailable', again())).message).toContain('node old runs an earlier release');
    expect(await formatOf(connection)).toBe('wasm-actors namespace 1');
    clearInterval(timer);
    await again();
    expect(await formatOf(connection)).toBe('wasm-actors namespace 2');
  });

  test('parts that do not fit give their room back, and a full namespace of version 1 opens', async () => {
    const { url, used, setQuota } = await natsWithQuota(3_000_000);
    const { store, connection, again } = await natsStore(url);
    const [at] = await appendAll(store, 'a', await store.create('a', actorUsing(blob('a'))), ['x']);
    const before = await messageCounts(connection);
    const large = withParts(
      2,
      range(20).map((i) => `2-${i}`),
      [],
      2 ** 18,
    );
    for (const parts of [large.parts, large.parts.values()]) {
      const { message } = await failsWith('unavailable', store.compact('a', at, { ...large, parts }, []));
      expect(message).toContain('The store is full');
      expect(await messageCounts(connection)).toEqual(before);
    }
    await store.append('a', at, bytes('y'));
    await store.close();
    await stampVersion1(connection);
    await setQuota((await used()) - 300);
    const full = await again();
    expect(await formatOf(connection)).toBe('wasm-actors namespace 1');
    expect((await loaded(full, 'a')).records).toEqual(['x', 'y']);
    expect(await full.getPart('a', '1-a')).toHaveLength(100);
    expect(await full.remove('a')).toBe(true);
    await eventually(async () => expect(await formatOf(connection)).toBe('wasm-actors namespace 2'));
  });
});
