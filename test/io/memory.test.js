import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';
import { memories, PAGE, withMemory } from './guests.js';

test.each(memories)('size, read and write follow the growth of %s', async (declaration) => {
  const { memory, exports } = await startForTest(withMemory(declaration));
  expect(await memory.size()).toBe(PAGE);
  await failsWith('out_of_bounds', memory.write(PAGE, Uint8Array.of(7)));
  await exports.grow(1);
  await memory.write(PAGE, Uint8Array.of(7));
  expect([await memory.size(), await exports.load(PAGE)]).toEqual([2 * PAGE, 7]);
  expect([...(await memory.read(BigInt(PAGE - 1), 2))]).toEqual([0, 7]);
});

test('an imported memory keeps its declared maximum', async () => {
  const { exports } = await startForTest(withMemory('(import "env" "memory" (memory 2 3))'));
  expect([await exports.grow(1), await exports.grow(1)]).toEqual([2, -1]);
});

test('payloads of every size come back whole, and the bytes given stay usable', async () => {
  const { memory } = await startForTest(withMemory('(memory 200)'));
  const near = (size) => Array.from({ length: 81 }, (_, i) => size - 40 + i);
  for (const length of [0, 1, 7, 8, 9, ...near(4096), ...near(PAGE), 2 ** 20 + 1, 12 * 2 ** 20]) {
    const bytes = Buffer.alloc(length, `${length} is the length.`);
    await memory.write(3, bytes);
    expect(bytes.length).toBe(length);
    expect(bytes.equals(await memory.read(3, length)), `${length} bytes`).toBe(true);
  }
});

test.each([4, 20_000])('a view of %i bytes is written alone, and what is read is a copy', async (length) => {
  const { memory } = await startForTest(withMemory());
  await memory.write(
    1,
    new Uint8Array(PAGE)
      .fill(9)
      .fill(1, 5, 5 + length)
      .subarray(5, 5 + length),
  );
  const bytes = await memory.read(0, length + 2);
  await memory.write(0, new Uint8Array(PAGE).fill(2));
  await memory.read(0, length + 2);
  expect([...bytes]).toEqual([0, ...new Array(length).fill(1), 0]);
});

test('bounds are exact, and a refused write changes nothing', async () => {
  const { memory } = await startForTest(withMemory());
  expect(await memory.read(PAGE, 0)).toHaveLength(0);
  for (const [offset, length] of [
    [PAGE, 1],
    [PAGE + 1, 0],
    [0, PAGE + 1],
    [2 ** 32, 1],
    [0, 2 ** 40],
    [2n ** 40n, 1],
  ]) {
    await failsWith('out_of_bounds', memory.read(offset, length));
  }
  await failsWith('out_of_bounds', memory.write(PAGE - 1, Uint8Array.of(1, 1)));
  expect([...(await memory.read(PAGE - 1, 1))]).toEqual([0]);
});

test('offsets, lengths and bytes of the wrong kind are invalid_args', async () => {
  const { memory } = await startForTest(withMemory());
  for (const bad of [1.5, NaN, '1', null, undefined]) {
    await failsWith('invalid_args', memory.read(bad, 1));
    await failsWith('invalid_args', memory.read(0, bad));
    await failsWith('invalid_args', memory.write(0, bad));
    await failsWith('invalid_args', memory.malloc(bad));
  }
  await failsWith('out_of_bounds', memory.read(0, -1));
});

test('a module with no memory has size 0', async () => {
  const actor = await startForTest('(module)');
  expect(await actor.memory.size()).toBe(0);
  expect(await actor.serialize()).toHaveLength(0);
  await failsWith('out_of_bounds', actor.memory.read(0, 1));
});
