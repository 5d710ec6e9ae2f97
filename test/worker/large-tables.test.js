import { unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { pack } from '../../dist/io/msgpack.js';
import { decodeCapture, encodeCapture } from '../../dist/io/snapshot/capture-codec.js';
import { HEAD_BYTES, readSnapshot, writeSnapshot } from '../../dist/io/snapshot/format.js';
import { tableFromSlots } from '../../dist/protocol/table-slots.js';
import { startForTest } from '../support.js';
import { openForTest, restartable, storeOfSample } from '../system/support.js';

const LARGE_TABLE = new URL('../../fixtures/large-table.wat', import.meta.url);
const SLOTS = 20_000;

/** Each fills a table of `SLOTS` slots, and says what a slot then holds. */
const PATTERNS = {
  'one function': [({ fill }) => fill(0, SLOTS, 2), () => 2],
  nulls: [({ fill }) => fill(0, SLOTS, 0), () => 0],
  'mixed functions': [({ mix }) => mix(1), (slot) => (slot + 1) % 4],
  'long and short runs': [
    ({ fill }) => Promise.all([fill(0, SLOTS, 1), fill(127, 128, 0), fill(SLOTS - 1, 1, 3)]),
    (slot) => (slot === SLOTS - 1 ? 3 : slot >= 127 && slot < 255 ? 0 : 1),
  ],
};

function hashOf(valueAt) {
  let hash = 0;
  for (let slot = 0; slot < SLOTS; slot++) hash = (Math.imul(hash, 31) + valueAt(slot)) | 0;
  return hash;
}

async function filledWith(fill) {
  const actor = await startForTest(LARGE_TABLE);
  await actor.exports.grow(SLOTS, 3);
  await fill(actor.exports);
  return actor;
}

test.each(Object.keys(PATTERNS))('a table of %s is restored in place and in a new instance', async (name) => {
  const [fill, valueAt] = PATTERNS[name];
  const actor = await filledWith(fill);
  const snapshot = await actor.snapshot();
  await actor.exports.mix(0);
  await actor.restore(snapshot);
  const copy = await startForTest(LARGE_TABLE, { snapshot });
  expect([await actor.exports.hash(), await copy.exports.hash()]).toEqual([hashOf(valueAt), hashOf(valueAt)]);
  expect(Buffer.compare(await copy.snapshot(), snapshot)).toBe(0);
});

test.each([0, 15, 16, 65_535, 65_536])(
  'a snapshot lists %i slots as plain MessagePack, and reads them back',
  (length) => {
    const indices = [null, 0, 127, 128, 255, 256, 65_535, 65_536];
    for (const values of [indices, [...indices, [-5n]]]) {
      // Short runs come first, and then long ones.
      const slots = Array.from({ length }, (_, i) => values[(i < 100 ? i : i >> 7) % values.length]);
      const globals = [null, 300, [1n], [-1n, 2n]];
      const tables = [tableFromSlots(0, slots), tableFromSlots(200, [7])];
      const capture = { memories: [], globals, tables, dropped: [], builtins: {} };
      const memory = { bytes: new Uint8Array(HEAD_BYTES), length: 0, checksum: 0 };
      const snapshot = Buffer.from(writeSnapshot({ module: 'a'.repeat(64), capture, state: 'kept' }, memory));
      const listed = [
        { index: 0, slots },
        { index: 200, slots: [7] },
      ];
      expect(snapshot.includes(pack(listed))).toBe(true);
      expect(unpack(snapshot).state).toBe('kept');
      const read = readSnapshot(snapshot);
      expect([read.capture.globals, read.state]).toEqual([globals, 'kept']);
      const again = writeSnapshot(read, memory);
      expect(snapshot.equals(again)).toBe(true);
    }
  },
);

test('a journal replays the restore of a table', async () => {
  const [fill, valueAt] = PATTERNS['long and short runs'];
  const handle = await restartable({ abrupt: true });
  const actor = await handle.system.spawn('a', LARGE_TABLE);
  await actor.restore(await (await filledWith(fill)).snapshot());
  expect(await (await handle.reopen()).actor('a').exports.hash()).toBe(hashOf(valueAt));
});

test('a journal of version 1, which lists every slot, replays the restore of a table', async () => {
  const { exports } = (await openForTest({ store: storeOfSample('table-1') })).actor('a');
  expect(await Promise.all([0, 1, 2, 3, 4].map((slot) => exports.at(slot)))).toEqual([1, 2, 3, 0, 1]);
});

test('a stored capture is refused unless its runs cover its table exactly', async () => {
  const { capture } = readSnapshot(await (await filledWith(PATTERNS['one function'][0])).snapshot());
  const encoded = encodeCapture(capture);
  expect(decodeCapture(encoded)).toEqual(capture);
  const [table] = capture.tables;
  for (const change of [
    { length: SLOTS + 1 },
    { length: SLOTS - 1 },
    { values: [] },
    { runs: table.runs.subarray(0, -1) },
    { runs: Uint8Array.of(...table.runs, 0) },
  ])
    expect(() => decodeCapture({ ...encoded, tables: [{ ...table, ...change }] })).toThrow(/runs of table/);
});
