import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ActorError } from 'wasm-actors';
import { packContainer, unpackContainer } from '../../dist/apps/wire/container.js';
import { packRequest, packResponse, unpackRequest, unpackResponse } from '../../dist/apps/wire/packet.js';
import { mutationsOf } from './mutations.js';

const SEEDED = { seed: Number(process.env.SEED ?? 1), numRuns: 500 };

/** Hex digits, where quoted text stands for its bytes and a NUL. */
const bytesOf = (text, zeros = 0) =>
  Buffer.concat([
    ...text
      .match(/"[^"]*"|\w+/g)
      .map((part) => (part[0] === '"' ? Buffer.from(`${part.slice(1, -1)}\0`) : Buffer.from(part, 'hex'))),
    Buffer.alloc(zeros),
  ]);

// Recorded between the host of WAMR 1.2.2 and its host_tool.
const QUERY = bytesOf('01 01 0063 714962b5 00000000 0008 00000000 "/applet"');
const NO_APPS = bytesOf(
  '01 45 0063 714962b5 fffffffd 00000079 0000 77000000 0d00 "Applets Info" 0100 0400 "num" 02 00000000',
  87,
);
const DELETED = bytesOf('01 42 0000 714962b5 fffffffd 00000000');
const OVERHEAT = bytesOf(
  `01 06 0063 00000001 00000005 000f 00000072 "alert/overheat"
   0000 70000000 0600 "event" 0100 0800 "warning" 0d 1900 "temperature is over high"`,
  60,
);
const EVERY_TYPE = bytesOf(`0000 8e000000 0200 "t" 0d00
  0200 "a" 00 ff  0200 "b" 01 feff  0200 "c" 02 fdffffff  0200 "d" 03 fcffffffffffffff
  0200 "e" 04 ff  0200 "f" 05 feff  0200 "g" 06 fdffffff  0200 "h" 07 fcffffffffffffff
  0200 "i" 0a 0000c03f  0200 "j" 0b 00000000000004c0  0200 "k" 0c 01  0200 "l" 0d 0300 "é"  0200 "m" 0e 02000000 00ff
  dead beef dead beef dead beef dead`);
EVERY_TYPE.writeUInt32LE(EVERY_TYPE.length - 2, 2);

test('recorded packets are read, and packed again to the same bytes', () => {
  expect(unpackRequest(QUERY)).toMatchObject({
    action: 1,
    format: 99,
    mid: 0x714962b5,
    sender: 0,
    url: '/applet',
  });
  expect(unpackRequest(OVERHEAT)).toMatchObject({ action: 6, mid: 1, sender: 5, url: 'alert/overheat' });
  expect(unpackResponse(DELETED)).toMatchObject({
    status: 66,
    format: 0,
    mid: 0x714962b5,
    receiver: 0xfffffffd,
  });
  for (const bytes of [QUERY, OVERHEAT]) expect(packRequest(unpackRequest(bytes))).toEqual(bytes);
  for (const bytes of [NO_APPS, DELETED]) expect(packResponse(unpackResponse(bytes))).toEqual(bytes);
});

test('recorded containers are read, whatever is in their spare room', () => {
  expect(unpackContainer(unpackResponse(NO_APPS).payload)).toEqual({
    tag: 'Applets Info',
    attributes: { num: 0 },
  });
  expect(unpackContainer(unpackRequest(OVERHEAT).payload)).toEqual({
    tag: 'event',
    attributes: { warning: 'temperature is over high' },
  });
  expect(Object.values(unpackContainer(EVERY_TYPE).attributes)).toEqual([
    ...[-1, -2, -3, -4n, 255, 65534, 2 ** 32 - 3, 2n ** 64n - 4n],
    ...[1.5, -2.5, true, 'é', Uint8Array.of(0, 255)],
  ]);
});

test('a container is packed as the SDK reads it, with one spare byte', () => {
  expect(packContainer({ a: 7 })).toEqual(bytesOf('0000 13000000 0100 00 0100 0200 "a" 02 07000000 00'));
  expect(packContainer({})).toEqual(bytesOf('0000 0a000000 0100 00 0000 00'));
  const large = { a: 2 ** 31, b: [-1, 255], c: 2 ** 53 };
  expect(unpackContainer(packContainer(large)).attributes).toEqual({
    a: 2n ** 31n,
    b: Uint8Array.of(255, 255),
    c: 2 ** 53,
  });
});

test('keys stay keys, and the first of two counts', () => {
  const { attributes } = unpackContainer(
    bytesOf('0000 24000000 0100 00 0300 0a00 "__proto__" 04 01 0200 "a" 04 02 0200 "a" 04 03 00'),
  );
  expect(Object.entries(attributes)).toEqual([
    ['__proto__', 1],
    ['a', 2],
  ]);
});

test.each([
  [unpackRequest, '02 01 0000 00000000 00000000 0001 00000000 00', /version 2/],
  [unpackRequest, '01 01 0000 00000000 00000000 0001 00000000 00 00', /has 20 bytes/],
  [unpackRequest, '01 01 0000 00000000 00000000 0000 00000001 00', /NUL/],
  [unpackRequest, '01 01 0000 00000000 00000000 0002 00000000 00 00', /NUL/],
  [unpackRequest, '01 01 0000 00000000 00000000 0002 00000000 ff 00', /UTF-8/],
  [unpackResponse, '01 45 0000 00000000 00000000 ffffffff', /says/],
  [unpackResponse, '01 45', /header/],
  [unpackContainer, '0000 03000000', /too small/],
  [unpackContainer, '0000 09000000 0100 00 0100', /cut off/],
  [unpackContainer, '0000 09000000 0100 41 0000', /NUL/],
  [unpackContainer, '0000 0f000000 0100 00 0100 0200 "a" 08 00', /no type 8/],
  [unpackContainer, '0000 12000000 0100 00 0100 0200 "a" 0e ffffffff', /cut off/],
])('%o refuses %s', (unpack, text, why) => {
  expect(() => unpack(bytesOf(text))).toThrow(why);
});

test.each([
  [null],
  [[]],
  [new Map()],
  [{ a: null }],
  [{ a: [256] }],
  [{ a: 2n ** 64n }],
  [{ a: 'x\0' }],
  [{ '\0': 1 }],
  [{ a: 'x'.repeat(65535) }],
])('no container holds sample %#', (attributes) =>
  expect(() => packContainer(attributes)).toThrow(ActorError),
);

const text = fc.string({ unit: 'binary' }).map((each) => each.replaceAll('\0', ''));
const [u8, u16, u32] = [8, 16, 32].map((bits) => fc.integer({ min: 0, max: 2 ** bits - 1 }));

test('whatever is packed is read back', () => {
  const shared = { format: u16, mid: u32, payload: fc.uint8Array().map((bytes) => Buffer.from(bytes)) };
  const value = fc.oneof(
    fc.integer(),
    fc.double().filter((number) => !Number.isSafeInteger(number) || Object.is(number, -0)),
    fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n),
    fc.boolean(),
    text,
    fc.uint8Array(),
  );
  const request = fc.record({ ...shared, action: u8, sender: u32, url: text });
  const response = fc.record({ ...shared, status: u8, receiver: u32 });
  fc.assert(
    fc.property(request, response, fc.dictionary(text, value), text, (asked, answered, attributes, tag) => {
      expect(unpackRequest(packRequest(asked))).toEqual(asked);
      expect(unpackResponse(packResponse(answered))).toEqual(answered);
      expect(unpackContainer(packContainer(attributes, tag))).toEqual({ tag, attributes });
    }),
    SEEDED,
  );
});

const sameBytes = (pack) => (read, bytes) => expect(Uint8Array.from(pack(read))).toEqual(bytes);

test.each([
  ['request', OVERHEAT, unpackRequest, sameBytes(packRequest)],
  ['response', NO_APPS, unpackResponse, sameBytes(packResponse)],
  ['container', EVERY_TYPE, unpackContainer, ({ attributes, tag }) => packContainer(attributes, tag)],
])('a mutated %s is refused or read whole, and never past its own bytes', (_, good, unpack, check) => {
  const outcomes = new Set();
  const attempt = (bytes, fill) => {
    const around = Buffer.concat([Buffer.alloc(9, fill), bytes, Buffer.alloc(999, fill)]);
    try {
      return unpack(around.subarray(9, 9 + bytes.length));
    } catch (error) {
      expect(error).toMatchObject({ code: 'invalid_args', message: expect.stringContaining('malformed') });
      return undefined;
    }
  };
  fc.assert(
    fc.property(mutationsOf(good), (bytes) => {
      const read = attempt(bytes, 0);
      expect(attempt(bytes, 1)).toEqual(read);
      if (read) check(read, bytes);
      outcomes.add(Boolean(read));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  expect(outcomes.size).toBe(2);
  for (let length = 0; length < good.length; length++)
    expect(attempt(good.subarray(0, length), 0)).toBeUndefined();
});
