import { readFileSync } from 'node:fs';
import { brotliDecompressSync, crc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { openForTest, storeOfSample } from '../../system/support.js';
import { storeImports } from './store-support.js';

const sample = (name) => readFileSync(new URL(`../../../fixtures/formats/${name}`, import.meta.url));

const COMPONENT = sample('component-1.wasm');
const SNAPSHOT = brotliDecompressSync(sample('component-1.msgpack.br'));

async function expectStoredResources({ exports }, counter) {
  expect(await exports.api.Counter.length(counter)).toBe(15);
  expect(await exports.takeLedger()).toEqual({ name: 'sales', id: 7n });
}

test('a snapshot of version 1 has its handles and its imported resource', async () => {
  const actor = await startForTest(COMPONENT, { snapshot: SNAPSHOT });
  await expectStoredResources(actor, 'handle-f42334d84a29076d93af08cb-0');
});

test('journals of version 1 replay without asking the imports', async () => {
  const { calls, imports } = storeImports();
  const reflect = (value) => calls.push(value);
  const system = await openForTest({
    store: storeOfSample('component-1', 2),
    imports: { ...imports, $root: { reflect } },
  });
  await expectStoredResources(system.actor('store'), 'handle-655e2dc299af377a317054ea-0');
  // The journal has one call with a tuple of every type. Its strings and lists were allocated in both directions.
  const sizes = (await system.actor('relay').exports.reallocs()).map(([, , size]) => size);
  expect(sizes).toEqual([96, 2, 1, 4, 2, 2, 1, 4, 2]);
  expect(calls).toEqual([]);
});

/** The sample with one byte changed, at a distance behind a text, and with a checksum that fits. */
function damaged(text, distance, byte) {
  const bytes = Buffer.from(SNAPSHOT);
  bytes[bytes.indexOf(text, bytes.indexOf('component')) + text.length + distance] = byte;
  bytes.writeUInt32BE(crc32(bytes.subarray(bytes.indexOf('data') + 9, -4)), bytes.length - 4);
  return bytes;
}

test.each([
  ['another version', damaged('version', 0, 2), 'not of version 1'],
  ['a slot out of range', damaged('handles', 4, 99), 'do not fit'],
  ['an unknown resource type', damaged('handles', 5, 99), 'do not fit'],
  ['a number for an imported resource', damaged('af08cb-0', 0, 0), 'do not fit'],
])('a snapshot with %s is refused', async (_, snapshot, message) => {
  const actor = await startForTest(COMPONENT, { snapshot: SNAPSHOT });
  expect((await failsWith('invalid_snapshot', actor.restore(snapshot))).message).toContain(message);
  await expectStoredResources(actor, 'handle-f42334d84a29076d93af08cb-0');
});
