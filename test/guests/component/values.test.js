import fc from 'fast-check';
import { expect, test } from 'vitest';
import { start } from 'wasm-actors';
import { failsWith, startForTest } from '../../support.js';
import { ENCODINGS, relayComponent } from './relay.js';

const startRelay = (type, encodings, reflect = (value) => value) =>
  startForTest(relayComponent(type, encodings), { imports: { $root: { reflect } } });

const integers = (min, max) => fc.integer({ min, max });
const character = fc
  .oneof(integers(0, 0x7f), integers(0x80, 0xff), integers(0x100, 0xd7ff), integers(0xe000, 0x10ffff))
  .map((code) => String.fromCodePoint(code));

const PRIMITIVES = {
  bool: fc.boolean(),
  s8: integers(-128, 127),
  u8: integers(0, 255),
  s16: integers(-32768, 32767),
  u16: integers(0, 65535),
  s32: fc.integer(),
  u32: integers(0, 2 ** 32 - 1),
  s64: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  u64: fc.bigInt(0n, 2n ** 64n - 1n),
  f32: fc.float(),
  f64: fc.double(),
  char: character,
  string: fc.oneof(fc.string({ unit: character }), fc.string({ maxLength: 60, size: 'max' })),
};

const labels = (count) => Array.from({ length: count }, (_, at) => `n${at}-x`);
const labelled = (types) => Object.fromEntries(types.map((type, at) => [`n${at}-x`, type]));
const keyOf = (label) => label.replace('-x', 'X');

const { type: types } = fc.letrec((tie) => {
  const payload = fc.option(tie('type'), { nil: undefined });
  const several = (each) => fc.array(each, { minLength: 1, maxLength: 6 });
  return {
    type: fc.oneof(
      { maxDepth: 3 },
      { weight: 4, arbitrary: fc.constantFrom(...Object.keys(PRIMITIVES)) },
      tie('type').map((list) => ({ list })),
      tie('type').map((option) => ({ option })),
      several(tie('type')).map((tuple) => ({ tuple })),
      several(tie('type')).map((fields) => ({ record: labelled(fields) })),
      several(payload).map((cases) => ({ variant: labelled(cases) })),
      fc.tuple(payload, payload).map((result) => ({ result })),
      fc.constantFrom(1, 3, 256, 257).map((count) => ({ enum: labels(count) })),
      fc.constantFrom(1, 8, 9, 16, 17, 32).map((count) => ({ flags: labels(count) })),
    ),
  };
});

const objectOf = (entries) => fc.record(Object.fromEntries(entries), { noNullPrototype: true });
const isNullable = (type) => type.option !== undefined && !isNullable(type.option);

const taggedValues = (cases) =>
  fc.oneof(
    ...Object.entries(cases).map(([tag, type]) =>
      type ? valuesOf(type).map((val) => ({ tag, val })) : fc.constant({ tag }),
    ),
  );

function valuesOf(type) {
  if (typeof type === 'string') return PRIMITIVES[type];
  if (type.list)
    return type.list === 'u8' ? fc.uint8Array() : fc.array(valuesOf(type.list), { maxLength: 4 });
  if (type.tuple) return fc.tuple(...type.tuple.map(valuesOf));
  if (type.enum) return fc.constantFrom(...type.enum);
  if (type.flags) return objectOf(type.flags.map((label) => [keyOf(label), fc.boolean()]));
  if (type.record)
    return objectOf(Object.entries(type.record).map(([label, each]) => [keyOf(label), valuesOf(each)]));
  if (isNullable(type)) return fc.option(valuesOf(type.option), { nil: undefined });
  if (type.option) return taggedValues({ none: undefined, some: type.option });
  return taggedValues(type.variant ?? { ok: type.result[0], err: type.result[1] });
}

test('a value of any type crosses two memories to the host unchanged, and another comes back', async () => {
  const cases = types.chain((type) =>
    fc.tuple(
      fc.constant(type),
      fc.array(fc.tuple(valuesOf(type), valuesOf(type)), { minLength: 4, maxLength: 4 }),
    ),
  );
  const encoding = fc.constantFrom(...ENCODINGS);
  const property = fc.asyncProperty(cases, fc.tuple(encoding, encoding), async ([type, pairs], encodings) => {
    const seen = [];
    const reflect = (value) => pairs[seen.push(value) - 1][1];
    const actor = await start(relayComponent(type, encodings), { imports: { $root: { reflect } } });
    try {
      for (const [sent, answer] of pairs) expect(await actor.exports.relay(sent)).toStrictEqual(answer);
      expect(seen).toStrictEqual(pairs.map(([sent]) => sent));
    } finally {
      await actor.stop();
    }
  });
  await fc.assert(property, { seed: 1601, numRuns: 150 });
}, 60_000);

test('large values survive the growth of memory while they are lowered', async () => {
  const { exports } = await startRelay({ list: { record: { name: 'string', data: { list: 'u8' } } } }, [
    'utf8',
    'utf16',
  ]);
  const value = Array.from({ length: 200 }, (_, at) => ({
    name: `\ufeff${at}é`.repeat(300),
    data: Uint8Array.of(at),
  }));
  expect(await exports.relay(value)).toStrictEqual(value);
});

test.each([
  ['utf8', 'utf8', 'aé', '0,1,3'],
  ['utf8', 'utf16', 'aé', '0,2,6 6,2,4'],
  ['utf8', 'latin1+utf16', 'aé', '0,2,3 3,2,2'],
  ['utf8', 'latin1+utf16', 'é€', '0,2,5 5,2,10 10,2,4'],
  ['utf16', 'utf8', 'ab', '0,1,2'],
  ['utf16', 'utf8', 'aé', '0,1,2 2,1,6 6,1,3'],
  ['utf16', 'latin1+utf16', 'a€', '0,2,2 2,2,4'],
  ['latin1+utf16', 'utf8', 'aé', '0,1,2 2,1,4 4,1,3'],
  ['latin1+utf16', 'utf8', 'a€', '0,1,2 2,1,6 6,1,4'],
  ['latin1+utf16', 'utf16', 'aé', '0,2,4'],
  ['latin1+utf16', 'latin1+utf16', 'a€', '0,2,4'],
])('from %s to %s, %j is allocated in the steps %s', async (from, to, text, steps) => {
  const { exports } = await startRelay('string', [from, to]);
  expect(await exports.relay(text)).toBe(text);
  // The last allocation is for the host's answer.
  expect((await exports.reallocs()).slice(0, -1).join(' ')).toBe(steps);
});

const ITEM = { record: { 'unit-price': 'u32', note: { option: 'string' } } };
const SHAPE = { variant: { dot: undefined, circle: 'f64' } };

test.each([
  ['u8', 256, 'value must be a whole number from 0 to 255 (u8), but is 256'],
  ['s32', 1.5, 'value must be a whole number'],
  ['u32', '1', 'but is "1"'],
  ['u64', 1, 'value must be a bigint'],
  ['s64', 2n ** 63n, 'value must be a bigint'],
  ['f64', 1n, 'value must be a number'],
  ['bool', 1, 'value must be a boolean'],
  ['char', 'ab', 'one Unicode character'],
  ['char', '\ud800', 'one Unicode character'],
  ['string', undefined, 'value must be a string, but is missing'],
  ['string', 'a\udc00', 'lone surrogate'],
  [{ list: 'u8' }, [1], 'must be a Uint8Array'],
  [{ list: ITEM }, [{ unitPrice: 1 }, { unitPrice: '2' }], 'value[1].unitPrice must be'],
  [ITEM, { unitPrice: 1, notes: 'misspelled' }, 'value.notes is not one of "unitPrice", "note"'],
  [ITEM, new Map(), 'value must be an object with'],
  [{ tuple: ['u8', 'u8'] }, [1], 'value must have 2 items, but has 1'],
  [{ enum: ['dark-red'] }, 'darkRed', 'must be one of "dark-red"'],
  [{ flags: ['read'] }, { read: 1 }, 'value.read must be a boolean'],
  [SHAPE, 'dot', 'value must be { tag, val }'],
  [SHAPE, { tag: 'square' }, 'value.tag must be one of "dot", "circle"'],
  [SHAPE, { tag: 'circle' }, 'value.val must be a number'],
  [SHAPE, { tag: 'dot', val: 1 }, 'value.val must be left out'],
  [{ result: [{ option: 'u8' }] }, { tag: 'ok', value: 1 }, 'value.value is not one of "tag", "val"'],
])('a wrong value for %j is refused with its path (%#)', async (type, value, message) => {
  const { exports } = await startRelay(type);
  expect((await failsWith('invalid_args', exports.relay(value))).message).toContain(message);
  expect(await exports.reallocs()).toEqual([]);
});

test('options and flags may be left out, even under names that every object inherits', async () => {
  const { exports } = await startRelay({
    option: { record: { 'to-string': { option: 'u8' }, mode: { flags: ['value-of'] } } },
  });
  expect(await exports.relay()).toBeUndefined();
  expect(await exports.relay(null)).toBeUndefined();
  expect(Object.entries(await exports.relay({ mode: {} }))).toEqual([
    ['toString', undefined],
    ['mode', { valueOf: false }],
  ]);
  expect((await failsWith('invalid_args', exports.relay(null, 1))).message).toContain(
    'takes 1 argument, but got 2',
  );
});

test('arguments are copied when the call is made', async () => {
  const { exports } = await startRelay({ list: 'u8' });
  const bytes = Buffer.from([1, 2]);
  const answers = [exports.relay(bytes), exports.relay(bytes)];
  bytes.fill(0);
  expect(await Promise.all(answers)).toStrictEqual([Uint8Array.of(1, 2), Uint8Array.of(1, 2)]);
});

test('an argument past the limit on size is refused before it is walked', async () => {
  const { exports } = await startRelay({ list: { option: 'u8' } });
  expect((await failsWith('limit_exceeded', exports.relay(new Array(2 ** 31)))).message).toContain('128 MiB');
});

test("an import's wrong answer is refused with its path", async () => {
  const { exports } = await startRelay({ list: ITEM }, ['utf8'], (items) => (items.length ? items : [{}]));
  expect((await failsWith('invalid_response', exports.relay([]))).message).toContain('result[0].unitPrice');
  expect(await exports.relay([{ unitPrice: 1 }])).toEqual([{ unitPrice: 1 }]);
});
