import { describe, expect, test } from 'vitest';
import { openNatsStore } from '../../../dist/system/store/nats/store.js';
import { lacksNats } from '../../nats-server.js';
import { failsWith } from '../../support.js';
import {
  appendAll,
  bytes,
  checkpoint,
  connectForTest,
  digest,
  keyRecord,
  LARGE,
  loaded,
  messageCounts,
  namesIn,
  natsForSuite,
  natsForTest,
  natsStore,
  newActor,
  noise,
  range,
  text,
} from './support.js';

const HOUR_MS = 3600_000;

describe.skipIf(lacksNats)('a namespace (needs nats-server)', () => {
  const nats = natsForSuite();

  test('shares nothing with another', async () => {
    const [{ store: one }, { store: two }] = [
      await natsStore(nats.url, { namespace: 'a' }),
      await natsStore(nats.url, { namespace: 'a-b' }),
    ];
    await one.putModule('m', bytes('module'));
    await one.create('x', newActor('one'));
    expect([await two.getModule('m'), await namesIn(two), await two.remove('x')]).toEqual([
      undefined,
      [],
      false,
    ]);
    await two.create('x', newActor('two'));
    expect(text(await one.getDefinition('x'))).toBe('one');
  });

  test.each([
    ['wasm-actors namespace 3', 'has format version 3, and this release reads 2'],
    ['A4', 'is not part of a wasm-actors store'],
  ])('is refused if its format is %j', async (format, message) => {
    const { connection, again } = await natsStore(nats.url);
    await connection.js.publish(`${connection.prefix}.store.state.format`, format);
    expect((await failsWith('invalid_options', again())).message).toContain(message);
  });

  test('cannot have replicas on a lone server', async () => {
    expect((await failsWith('invalid_options', natsStore(nats.url, { replicas: 3 }))).message).toContain(
      'needs a NATS cluster',
    );
  });

  test('needs JetStream', async () => {
    const { url } = await natsForTest({ jetstream: false });
    expect((await failsWith('unavailable', natsStore(url))).message).toContain('start it with -js');
  });

  test('takes few requests for a small actor, and one for an append', async () => {
    const { store, connection } = await natsStore(nats.url);
    const requests = async (work) => {
      const before = connection.nc.stats().outMsgs;
      await work();
      return connection.nc.stats().outMsgs - before;
    };
    // An older server is asked twice whether the name is free.
    expect(await requests(() => store.create('a', newActor('one')))).toBeLessThanOrEqual(5);
    expect(await requests(() => store.load('a'))).toBe(3);
    const { head } = await store.load('a');
    expect(await requests(() => appendAll(store, 'a', head, range(10).map(String)))).toBe(10);
  });

  test('keeps keys for as long as the longest needs', async () => {
    const { store, connection } = await natsStore(nats.url);
    const ages = [];
    for (const hours of [0.5, 24, 2, 2 ** 26]) {
      await store.create(
        `${hours}`,
        newActor('x', { keys: [keyRecord('k', 'x', Date.now() + hours * HOUR_MS)] }),
      );
      ages.push(
        (await connection.jsm.streams.info(connection.nameOf('keys'))).config.max_age / 1e6 / HOUR_MS,
      );
    }
    expect(ages).toEqual([1, 32, 32, 0]);
  });

  test('keeps the longest key when shorter ones come at the same time', async () => {
    const { store, connection } = await natsStore(nats.url);
    const withKey = (hours) => newActor('x', { keys: [keyRecord('k', 'x', Date.now() + hours * HOUR_MS)] });
    await Promise.all([24, 6, 1].map((hours) => store.create(`${hours}`, withKey(hours))));
    const { config } = await connection.jsm.streams.info(connection.nameOf('keys'));
    expect(config.max_age / 1e6 / HOUR_MS).toBe(32);
  });

  test.each([
    ['journal', 1],
    ['journal', 2],
    ['state', 3],
    ['objects', 2],
  ])('reports the loss of a message from its %s (number %i) for that actor alone', async (part, seq) => {
    const { store, connection } = await natsStore(nats.url);
    await appendAll(store, 'a', await store.create('a', newActor('one')), ['x', noise('y', LARGE), 'z']);
    await store.create('b', newActor('two'));
    await connection.jsm.streams.deleteMessage(connection.nameOf(part), seq);
    expect((await failsWith('crashed', store.load('a'))).message).toContain('is missing from NATS');
    expect(await loaded(store, 'b')).toMatchObject({ definition: 'two' });
    expect(await namesIn(store)).toContain('b');
    expect(await store.remove('a')).toBe(true);
  });

  test('fits a server with a small message size', async () => {
    const { store } = await natsStore((await natsForTest({ config: 'max_payload: 8192' })).url);
    const records = [7168, 7169, 8192, 100_000].map((size) => noise('x', size));
    const name = '.'.repeat(200);
    await appendAll(
      store,
      name,
      await store.create(name, newActor('one', { keys: [keyRecord(name, records[3])] })),
      records,
    );
    expect((await store.load(name)).records.map(digest)).toEqual(records.map(digest));
  });

  test('refuses writes when the server is full, and loses none that was acknowledged', async () => {
    const { store } = await natsStore((await natsForTest({ jetstream: 'max_file_store: 1MB' })).url);
    const heads = [await store.create('a', newActor('one'))];
    const fill = async () => {
      for (const _ of range(20)) heads.push(await store.append('a', heads.at(-1), Buffer.alloc(100_000)));
    };
    expect((await failsWith('unavailable', fill())).message).toMatch(/resource/);
    expect(await loaded(store, 'a')).toMatchObject({
      head: heads.at(-1),
      records: { length: heads.length - 1 },
    });
  });
});

describe.skipIf(lacksNats)('a namespace in a cluster (needs nats-server)', () => {
  const nats = natsForSuite({ size: 3 });

  test('is made once by nodes that start together, and keeps its replicas', async () => {
    const connections = await Promise.all(
      range(3).map(() => connectForTest(nats.url, { namespace: 'three', replicas: 3 })),
    );
    await Promise.all(connections.map(openNatsStore));
    const { connection } = await natsStore(nats.url, { namespace: 'three' });
    for (const part of ['state', 'journal', 'objects', 'keys'])
      expect((await connection.jsm.streams.info(connection.nameOf(part))).config).toMatchObject({
        num_replicas: 3,
        storage: 'file',
        allow_direct: part === 'objects',
      });
    await natsStore(nats.url, { namespace: 'one' });
    const error = await failsWith('invalid_options', natsStore(nats.url, { namespace: 'one', replicas: 3 }));
    expect(error.message).toContain('was made with replicas: 1, not 3');
  });

  test.each([1, 3])('with %i replicas, holds nothing that was replaced or removed', async (replicas) => {
    const { store, connection } = await natsStore(nats.url, { replicas });
    const large = noise('x', LARGE);
    const chunks = Math.ceil(LARGE / 2 ** 18);
    const actor = newActor('one', {
      checkpoint: checkpoint('one', large),
      keys: [keyRecord('k', large)],
      note: large,
    });
    let head = (await Promise.all([store.create('a', actor), store.create('a', actor)])).find(Boolean);
    await store.putNote('a', bytes('small'));
    for (const _ of range(2)) {
      const stale = head;
      head = (await appendAll(store, 'a', head, [large, 'x'])).at(-1);
      await failsWith('unavailable', store.append('a', stale, large));
      await store.compact('a', head, checkpoint('later', large), []);
    }
    await store.load('a');
    expect(await messageCounts(connection)).toEqual({
      state: 4,
      journal: 1,
      objects: 1 + chunks,
      keys: 1 + chunks,
    });
    await store.remove('a');
    expect(await messageCounts(connection)).toEqual({ state: 1, journal: 0, objects: 0, keys: 0 });
    expect((await connection.jsm.getAccountInfo()).consumers).toBe(0);
  });
});
