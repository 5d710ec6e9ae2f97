import { createRequire } from 'node:module';

import fc from 'fast-check';
import { Packr, pack, unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { failsWith, scriptOutput, startForTest } from '../support.js';
import { openForTest } from '../system/support.js';

const ECHO = '(module (memory 1) (func (export "f") (param i32) (result i32) (local.get 0)))';
const plain = new Packr({ useRecords: false });
const bytesOf = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

/** Each level holds the one below twice, by msgpackr's pointers: 2^40 values in 600 bytes. */
function pointers() {
  let bytes = bytesOf([0xd6, 0x69, 0, 0, 0, 0, 0x90]);
  for (let id = 1; id <= 40; id++)
    bytes = bytesOf([0xd6, 0x69, 0, 0, 0, id, 0x92], bytes, [0xd6, 0x70, 0, 0, 0, id - 1]);
  return bytes;
}

/** Puts `value` in place of the `length` bytes after `key`, and mends the length and the checksum. */
function forge(given, key, length, value) {
  const { crc32 } = process.getBuiltinModule('node:zlib');
  const snapshot = Buffer.from(given);
  const at = snapshot.lastIndexOf(key) + key.length;
  const bytes = Buffer.concat([snapshot.subarray(0, at), value, snapshot.subarray(at + length)]);
  bytes.writeUInt32BE(bytes.length, bytes.indexOf('length') + 7);
  bytes.writeUInt32BE(crc32(bytes.subarray(bytes.indexOf('data') + 9, -4)), bytes.length - 4);
  return bytes;
}

test.each([
  ['pointers', bytesOf(pointers(), [0]), 'extension type'],
  ['a record', new Packr({ useRecords: true }).pack({ op: 'size' }), 'extension type'],
  ['a date', plain.pack({ op: new Date(0) }), 'extension type'],
  ['a list of 2^32-1 items', bytesOf([0xdd, 255, 255, 255, 255]), 'cut off'],
  ['text of 4 GiB', bytesOf([0xdb, 255, 255, 255, 255]), 'cut off'],
  ['two values', bytesOf([0x80, 0x80]), 'more follows'],
  ['endless nesting', bytesOf(Buffer.alloc(1e5, 0x91), [0]), 'not MessagePack'],
])('a command with %s is refused', async (_, bytes, says) => {
  const actor = await startForTest(ECHO);
  expect(unpack(await actor.send(bytes)).error).toEqual({
    code: 'invalid_args',
    message: expect.stringContaining(says),
  });
});

test('every plain value is read as MessagePack, and none that is cut short', async () => {
  const actor = await startForTest(ECHO);
  const complaint = async (bytes) => unpack(await actor.send(bytes)).error.message;
  const anything = fc.anything({ stringUnit: 'grapheme' });
  const wide = [300, 70_000].flatMap((n) => ['x'.repeat(n), Buffer.alloc(n), Array(n).fill(-200), n, -n]);
  const map = new Map(Array.from({ length: 70_000 }, (_, at) => [`${at}`, 0]));
  const examples = [...wide, map, Buffer.alloc(3), -100, 200, 2n ** 63n, -5n].map((value) => [value]);
  const property = fc.asyncProperty(anything, async (value) => {
    const bytes = plain.pack([value]);
    expect(await complaint(bytes)).toMatch(/^Invalid command/);
    expect(await complaint(bytes.subarray(0, -1))).toMatch(/cut off|extension type/);
  });
  await fc.assert(property, { seed: 1, examples });
});

test.each([
  ['a bigint of a million digits', [2, '7'.repeat(1e6)]],
  ['an array for a key', [6, [5], 1]],
])('a snapshot whose state has %s is refused', async (_, state) => {
  const actor = await startForTest(ECHO);
  await failsWith('invalid_snapshot', actor.restore(forge(await actor.snapshot(), 'state', 2, pack(state))));
});

test('a bigint that could not be read again is not saved', async () => {
  const most = 10n ** 100_000n - 1n;
  const actor = await startForTest(ECHO, { state: most });
  await actor.restore(await actor.snapshot());
  expect(actor.state === most).toBe(true);
  await failsWith('unsupported_feature', (await startForTest(ECHO, { state: most + 1n })).snapshot());
});

test('what would exhaust the heap is refused, both ways', async () => {
  const script = `
    ${forge}
    const many = (count, byte) => {
      const bytes = Buffer.alloc(5 + count, byte).fill(0xdd, 0, 1);
      bytes.writeUInt32BE(count, 1);
      return bytes;
    };
    const codes = [];
    const tell = (promise) => promise.catch(({ code }) => codes.push(code));
    const actor = await start('${ECHO}');
    const snapshot = await actor.snapshot();
    await tell(actor.restore(forge(snapshot, 'state', 2, many(1e7, 0x80))));
    await tell(actor.restore(forge(snapshot, 'dropped', 1, many(1e6, 0xc0))));
    for (const state of [new Array(4e9), new Array(1e6)])
      await tell((await start('${ECHO}', { state })).snapshot());
    console.log(JSON.stringify(codes));`;
  const output = await scriptOutput(script, {
    flags: ['--max-old-space-size=64', '--max-semi-space-size=8'],
  });
  expect(output).toEqual(['limit_exceeded', 'invalid_snapshot', 'limit_exceeded', 'limit_exceeded']);
});

test('a large value leaves no large buffer behind', async () => {
  const actor = await startForTest(ECHO, { state: new Uint8Array(2 ** 21) });
  await actor.snapshot();
  // msgpackr's buffer belongs to the build that `require` loads.
  const required = createRequire(import.meta.url)('msgpackr');
  expect(required.pack(1).buffer.byteLength).toBeLessThanOrEqual(2 ** 16);
});

test("text keeps its byte-order mark without msgpackr's native part", async () => {
  const script = `
    const actor = await start('${ECHO}', { state: '\\ufeff' + 'x'.repeat(99) });
    await actor.restore(await actor.snapshot());
    console.log(actor.state.length);`;
  const env = { MSGPACKR_NATIVE_ACCELERATION_DISABLED: 'true' };
  expect(await scriptOutput(script, { env })).toBe(100);
});

test('arguments that share their parts are refused under a key too', async () => {
  const system = await openForTest();
  const actor = await system.spawn('a', ECHO);
  let shared = [];
  for (let level = 0; level < 40; level++) shared = [shared, shared];
  await failsWith('invalid_args', actor.call('f', [shared], { key: 'k' }));
});
