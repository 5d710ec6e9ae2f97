import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { headers } from '@nats-io/nats-core';
import { expect, test } from 'vitest';
import { lacksNats } from '../../nats-server.js';
import { scratchFile } from '../../scratch.js';
import {
  appendAll,
  folderStore,
  keyRecord,
  loaded,
  namesIn,
  natsForTest,
  natsStore,
  notesIn,
  text,
} from './support.js';

const sample = (name) =>
  gunzipSync(readFileSync(new URL(`../../../fixtures/formats/${name}`, import.meta.url)));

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

test('a folder of version 1 opens', async () => {
  const folder = join(scratchFile('format', 'wasm-actors store 1\n'), '..');
  writeFileSync(join(folder, 'actors.mdb'), sample('store-1.mdb.gz'));
  await holdsTheSample(await folderStore(folder));
});

test.skipIf(lacksNats)('a namespace of version 1 opens (needs nats-server)', async () => {
  const { connection, again } = await natsStore((await natsForTest()).url, { namespace: 'sample' });
  const { js, jsm, prefix, nameOf } = connection;
  for (const [part, messages] of Object.entries(JSON.parse(sample('namespace-1.json.gz')))) {
    // Made anew, so that the sequences begin at 1.
    const { config } = await jsm.streams.info(nameOf(part));
    await jsm.streams.delete(config.name);
    await jsm.streams.add(config);
    for (const message of messages) {
      const fields = headers();
      for (const field of Object.entries(message?.headers ?? {})) fields.set(...field);
      const { seq } = await js.publish(message?.subject ?? `${prefix}.store.${part}.gap`, message?.body, {
        headers: fields,
      });
      if (!message) await jsm.streams.deleteMessage(config.name, seq);
    }
  }
  await holdsTheSample(await again());
});
