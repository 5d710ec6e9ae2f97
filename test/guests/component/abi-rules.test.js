import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';

const RULES = new URL('../../../fixtures/components/abi-rules.wasm', import.meta.url);
const END = 16 * 65536;

test('values are read as the specification lays them out', async () => {
  const { exports } = await startForTest(RULES);
  expect(await exports.tupleAt(48)).toEqual([-1, 0x0102, 2n ** 64n - 1n, 1.5]);
  expect(await exports.utf8At(32, 3)).toBe('\ufffd');
  expect(await exports.utf8At(END, 0)).toBe('');
  expect(await exports.toS8(0x1280)).toBe(-128);
  expect(await exports.toResult(1)).toStrictEqual({ tag: 'err' });
  expect(await exports.joined({ tag: 'ok', val: -1 })).toBe(0xffffffffn);
  expect(await exports.joined({ tag: 'err', val: 1 })).toBe(0x3ff0000000000000n);
});

test('only the canonical NaN crosses', async () => {
  const { exports } = await startForTest(RULES);
  const [odd] = new Float64Array(BigUint64Array.of(0xfff8000000000001n).buffer);
  expect(await exports.bits(odd)).toBe(0x7ff8000000000000n);
  const lifted = Float64Array.from(await exports.floatsAt(80, 1));
  expect(new BigUint64Array(lifted.buffer)[0]).toBe(0x7ff8000000000000n);
});

test('post-return runs once, after the result has been read', async () => {
  const { exports } = await startForTest(RULES);
  expect(await exports.freedUtf8At(32, 3)).toBe('\ufffd');
  expect(await exports.returns()).toBe(1);
});

test('handles count from 1, and the slot freed last is used first, also after a restore', async () => {
  const actor = await startForTest(RULES);
  const { newHandle, dropHandle } = actor.exports;
  expect([await newHandle(0), await newHandle(0), await newHandle(0)]).toEqual([1, 2, 3]);
  await dropHandle(1);
  await dropHandle(2);
  const { exports } = await startForTest(RULES, { snapshot: await actor.snapshot() });
  expect([await exports.newHandle(0), await exports.newHandle(0), await exports.newHandle(0)]).toEqual([
    2, 1, 4,
  ]);
});

test.each([
  ['out of bounds', (guest) => guest.utf8At(END - 1, 2)],
  ['out of bounds', (guest) => guest.utf8At(END + 1, 0)],
  ['out of bounds', (guest) => guest.wordsAt(0, 2 ** 30)],
  ['out of bounds', (guest) => guest.tupleAt(END - 8)],
  ['out of bounds', (guest) => guest.setBlock(END).then(() => guest.takeWords([1]))],
  ['unaligned pointer', (guest) => guest.utf16At(1, 0)],
  ['unaligned pointer', (guest) => guest.wordsAt(2, 1)],
  ['unaligned pointer', (guest) => guest.tupleAt(4)],
  ['unaligned pointer', (guest) => guest.setBlock(2).then(() => guest.takeWords([]))],
  ['invalid UTF-8', (guest) => guest.utf8At(32, 4)],
  ['invalid UTF-8', (guest) => guest.utf8At(32, 2)],
  ['invalid UTF-16', (guest) => guest.utf16At(36, 1)],
  ['invalid char', (guest) => guest.toChar(0xd800)],
  ['invalid char', (guest) => guest.toChar(0x110000)],
  ['invalid variant discriminant', (guest) => guest.toResult(2)],
  ['cannot leave', (guest) => guest.leaveLate(0)],
  ['cannot enter', (guest) => guest.enterChild(0).then(() => guest.enterChild(1))],
  ['unknown handle index 0', (guest) => guest.dropHandle(0)],
  ['wrong resource type', (guest) => guest.newHandle(0).then(guest.dropAsOther)],
])('a broken rule is a trap that ends the actor: %s (%#)', async (message, breakRule) => {
  const { exports } = await startForTest(RULES);
  expect((await failsWith('wasm_trap', breakRule(exports))).message).toContain(message);
  await expect(exports.returns()).rejects.toThrow();
});

test('a component without imports can give a resource away, once', async () => {
  const { exports } = await startForTest(RULES);
  const index = await exports.newHandle(5);
  await exports.Thing.$drop(await exports.ownHandle(index));
  expect((await failsWith('wasm_trap', exports.ownHandle(index))).message).toContain(
    'unknown handle index 1',
  );
});

test('a child may call back into the component that called it', async () => {
  const actor = await startForTest(RULES);
  expect((await actor.call('enterChild', [0])).results).toEqual([]);
});

test('lists that share one region count in full towards the limit on size', async () => {
  const { exports } = await startForTest(RULES);
  expect((await failsWith('limit_exceeded', exports.aliased(100_000, END))).message).toContain('128 MiB');
  expect(await exports.aliased(2, 0)).toEqual([new Uint8Array(), new Uint8Array()]);
});

test('a guest cannot have handles without end', async () => {
  const { exports } = await startForTest(RULES);
  expect((await failsWith('limit_exceeded', exports.hoard())).message).toContain('1000000 resource handles');
});

test('copying costs fuel in both directions', async () => {
  const actor = await startForTest(RULES, { limits: { fuel: 50_000 } });
  const fuelOf = async (name, ...args) => (await actor.call(name, args)).fuelUsed;
  expect((await fuelOf('utf8At', 1024, 80_000)) - (await fuelOf('utf8At', 1024, 0))).toBe(10_000);
  expect((await fuelOf('takeWords', new Array(1000).fill(0))) - (await fuelOf('takeWords', []))).toBe(1000);
  await failsWith('out_of_fuel', actor.exports.aliased(100, END));
});
