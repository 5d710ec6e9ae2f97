import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { headers } from '@nats-io/nats-core';
import { expect, test } from 'vitest';
import { decodeManifest } from '../../../dist/system/checkpoint/manifest.js';
import { eventually, lacksNats } from '../../nats-server.js';
import { scratchFile } from '../../scratch.js';
import { BLOCK } from '../heaps.js';
import { openForTest, storeOfSample } from '../support.js';
import {
  appendAll,
  blob,
  digest,
  folderStore,
  keyRecord,
  loaded,
  namesIn,
  natsForTest,
  natsStore,
  notesIn,
  part,
  text,
} from './support.js';

const sample = (name) =>
  gunzipSync(readFileSync(new URL(`../../../fixtures/formats/${name}`, import.meta.url)));

/** Starts a server whose namespace `sample` holds the messages of a sample. */
async function namespaceOfSample(name, encoding) {
  const { url } = await natsForTest();
  const { store: maker, connection, again } = await natsStore(url, { namespace: 'sample' });
  await maker.close();
  const { js, jsm, prefix, nameOf } = connection;
  for (const [part, messages] of Object.entries(JSON.parse(sample(`${name}.json.gz`)))) {
    // Made anew, so that the sequences begin at 1.
    const { config } = await jsm.streams.info(nameOf(part));
    await jsm.streams.delete(config.name);
    await jsm.streams.add(config);
    for (const message of messages) {
      const fields = headers();
      for (const field of Object.entries(message?.headers ?? {})) fields.set(...field);
      const body = message && Buffer.from(message.body, encoding);
      const { seq } = await js.publish(message?.subject ?? `${prefix}.store.${part}.gap`, body ?? undefined, {
        headers: fields,
      });
      if (!message) await jsm.streams.deleteMessage(config.name, seq);
    }
  }
  return { url, connection, again };
}

async function holdsTheSample(store) {
  const name = 'a.é';
  const { checkpoint, head } = await store.load(name);
  await appendAll(store, name, head, ['new']);
  expect(await loaded(store, name)).toMatchObject({
    definition: 'definition',
    header: 'header',
    records: ['y', 'z', 'new'],
  });
  expect(text(checkpoint.snapshot)).toBe('snapshot'.repeat(500));
  expect(await store.listKeys(name)).toEqual([keyRecord('k.é', 'answer', 2 ** 47)]);
  expect([await namesIn(store), await notesIn(store), text(await store.getModule('m'))]).toEqual([
    [name],
    { [name]: 'note' },
    'module',
  ]);
}

async function holdsPartsAndBlob(store) {
  for (const id of ['1-a', '2-b'])
    expect(digest(await store.getPart('a.é', id))).toBe(digest(part(id).bytes));
  const { id } = blob('sample');
  expect(digest(await store.getModule(id))).toBe(id);
  await store.remove('a.é');
  await eventually(async () => expect(await store.getModule(id)).toBeUndefined());
}

test.each([1, 2])('a folder of version %i opens', async (version) => {
  const format = scratchFile('format', `wasm-actors store ${version}\n`);
  const folder = join(format, '..');
  writeFileSync(join(folder, 'actors.mdb'), sample(`store-${version}.mdb.gz`));
  const store = await folderStore(folder);
  expect(readFileSync(format, 'utf8')).toBe('wasm-actors store 2\n');
  await holdsTheSample(store);
  if (version > 1) await holdsPartsAndBlob(store);
});

test.skipIf(lacksNats).each([1, 2])(
  'a namespace of version %i opens (needs nats-server)',
  async (version) => {
    const { connection, again } = await namespaceOfSample(
      `namespace-${version}`,
      version > 1 ? 'base64' : 'utf8',
    );
    const { jsm, prefix, nameOf } = connection;
    const store = await again();
    const format = await jsm.streams.getMessage(nameOf('state'), {
      last_by_subj: `${prefix}.store.state.format`,
    });
    expect(format.string()).toBe('wasm-actors namespace 2');
    await holdsTheSample(store);
    if (version > 1) await holdsPartsAndBlob(store);
  },
);

/** Checks that `store` holds every piece of a layered checkpoint, and that a system on it wakes the actor whole. */
async function wakesFromLayers(store, options) {
  const { checkpoint, records } = await store.load('a');
  const { base, layers, inline } = decodeManifest(checkpoint.snapshot);
  expect([digest(await store.getModule(base)), layers.length, inline.length, records.length]).toEqual([
    base,
    2,
    2 * BLOCK,
    2,
  ]);
  await store.close();

  const actor = (await openForTest(options)).actor('a');
  await actor.call('fill', [100, 1, 2], { key: 'in the table' });
  await actor.call('fill', [110, 1, 4], { key: 'in the journal' });
  expect([await actor.getGlobal('mark'), await actor.getState()]).toEqual([5, { kept: true }]);
  const expected = Buffer.alloc(128 * BLOCK);
  const fills = [
    [0, 20, 255],
    [10, 64, 1],
    [5, 1, 0],
    [100, 1, 2],
    [20, 1, 3],
    [110, 1, 4],
  ];
  for (const [block, count, byte] of fills) expected.fill(byte, block * BLOCK, (block + count) * BLOCK);
  expect(digest(await actor.serialize())).toBe(digest(expected));
}

test('an actor wakes from a base image, a part, an inline layer and a journal in a folder', async () => {
  const store = storeOfSample('layers-2', 2);
  await wakesFromLayers(await folderStore(store), { store });
});

test.skipIf(lacksNats)('it wakes from the same in a namespace (needs nats-server)', async () => {
  const { url, again } = await namespaceOfSample('layers-namespace-2', 'base64');
  await wakesFromLayers(await again(), { store: url, nats: { namespace: 'sample' } });
});
