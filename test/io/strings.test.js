import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';
import { memories, PAGE, withMemory } from './guests.js';

test.each(memories)('malloc, free and strings work on %s, with pointers as numbers', async (declaration) => {
  const actor = await startForTest(withMemory(declaration));
  expect(await actor.memory.malloc(8)).toBe(1024);
  const pointer = await actor.memory.writeString('Hello, World!');
  expect(pointer).toBe(1032);
  expect(await actor.memory.readString(BigInt(pointer))).toBe('Hello, World!');
  await actor.memory.free(BigInt(pointer));
  expect(Number(await actor.getGlobal('freed'))).toBe(pointer);
});

test.each([
  ['empty', ''],
  ['non-ASCII', 'größe 日本 🙂'],
  ['BOM-led', '\ufeffa'],
  ['long', 'é'.repeat(20_000)],
])('%s text is written as UTF-8 with a NUL', async (_, text) => {
  const { memory } = await startForTest(withMemory());
  await memory.write(0, new Uint8Array(PAGE).fill(1));
  const pointer = await memory.writeString(text);
  const expected = Buffer.from(`${text}\0`);
  expect(expected.equals(await memory.read(pointer, expected.length))).toBe(true);
  expect(await memory.malloc(1)).toBe(pointer + expected.length);
  expect(await memory.readString(pointer)).toBe(text);
});

test('readString with a length reads just that many bytes', async () => {
  const { memory } = await startForTest(withMemory());
  await memory.write(0, Buffer.from('ab\0cd'));
  expect([await memory.readString(0, 4), await memory.readString(0, 0)]).toEqual(['ab\0c', '']);
});

test('a string that runs off the end of memory is out_of_bounds', async () => {
  const { memory } = await startForTest(withMemory());
  await memory.write(PAGE - 2, Buffer.from('ab'));
  await failsWith('out_of_bounds', memory.readString(PAGE - 2));
  await failsWith('out_of_bounds', memory.readString(PAGE - 2, 3));
  await failsWith('out_of_bounds', memory.readString(PAGE + 1));
});

test('writeString takes one turn in the mailbox', async () => {
  const { memory } = await startForTest(withMemory());
  expect(await Promise.all([memory.writeString('one'), memory.readString(1024)])).toEqual([1024, 'one']);
});

test('a null pointer from the allocator is malloc_failed', async () => {
  const { memory } = await startForTest(withMemory());
  await failsWith('malloc_failed', memory.malloc(60_001));
  await failsWith('malloc_failed', memory.writeString('a'.repeat(60_001)));
  await failsWith('invalid_args', memory.writeString(5));
});

test('a missing allocator is named', async () => {
  const { memory } = await startForTest('(module (memory 1))');
  await expect(memory.writeString('a')).rejects.toThrow(/malloc/);
  await expect(memory.free(8)).rejects.toThrow(/allocator/);
});

test('an allocator may grow memory, and point past 2 GiB', async () => {
  const { memory } = await startForTest(`(module (memory 32768)
    (func (export "malloc") (param i32) (result i32) (i32.shl (memory.grow (i32.const 1)) (i32.const 16))))`);
  expect(await memory.writeString('high')).toBe(2 ** 31);
  expect(await memory.readString(2 ** 31)).toBe('high');
});
