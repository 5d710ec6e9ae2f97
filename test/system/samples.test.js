import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { journalLength, openForTest, scratchFolder } from './support.js';

test('records of version 1 replay to what their actors held', async () => {
  const store = scratchFolder();
  writeFileSync(`${store}/format`, 'wasm-actors store 1\n');
  writeFileSync(
    `${store}/actors.mdb`,
    gunzipSync(readFileSync(new URL('../../fixtures/formats/records-1.mdb.gz', import.meta.url))),
  );
  expect(await journalLength(store)).toBe(4);
  const rate = new WebAssembly.Global({ value: 'i32', mutable: true }, 0);
  const system = await openForTest({ store, imports: { env: { rate } } });

  const account = system.actor('account');
  const state = new Map([[0n, 'asked']]);
  expect(await account.call('add', [1], { key: 'in the table' })).toEqual({
    results: [1],
    state: new Map(),
    fuelUsed: 12,
  });
  expect(await account.call('addAsked', [1], { key: 'in the journal' })).toEqual({
    results: [2040],
    state,
    fuelUsed: 80,
  });
  expect(await account.call('total')).toMatchObject({ results: [2040], state });
  expect([await account.getGlobal('calls'), await account.memory.readString(100)]).toEqual([99, 'kept']);
  expect(Buffer.from(await system.actor('outside').memory.read(0, 5)).toString('hex')).toBe('3e8c31802a');
});
