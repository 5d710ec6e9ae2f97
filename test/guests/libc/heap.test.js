import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { startLibc } from './support.js';

const PAGE = 65536;
const GROWS = '(memory 1) (func (export "grow") (result i32) (memory.grow (i32.const 1)))';
const declaring = (memory) => `${memory}
  (global (export "__data_end") i32 (i32.const 5000)) (global (export "__heap_base") i32 (i32.const 9000))`;

async function fill(c, size) {
  const pointers = [];
  for (let pointer = await c.malloc(size); pointer !== 0; pointer = await c.malloc(size))
    pointers.push(pointer);
  return pointers;
}

const steps = fc.array(
  fc.tuple(
    fc.constantFrom('malloc', 'malloc', 'free', 'realloc'),
    fc.nat(),
    fc.oneof(fc.nat(64), fc.nat(40_000)),
  ),
  { maxLength: 80, size: 'max' },
);

test('blocks keep their bytes, and all of the heap comes back', async () => {
  const heapBytes = 200_000;
  const { actor, c } = await startLibc({ limits: { heapBytes } });
  const holds = async (steps) => {
    const live = [];
    for (const [byte, [action, pick, size]] of steps.entries()) {
      const [old] = action === 'malloc' ? [] : live.splice(pick % live.length, 1);
      if (old) expect(old.bytes.equals(await actor.memory.read(old.pointer, old.bytes.length))).toBe(true);
      const pointer = await c[action](
        ...(action === 'malloc' ? [size] : [old?.pointer ?? 0, size].slice(0, action === 'free' ? 1 : 2)),
      );
      if (pointer === 0 && old) live.push(old);
      if (!pointer) continue;
      expect(pointer % 8).toBe(0);
      const kept = old?.bytes.subarray(0, size);
      if (kept) expect(kept.equals(await actor.memory.read(pointer, kept.length))).toBe(true);
      live.push({ pointer, bytes: Buffer.alloc(size, byte) });
      await actor.memory.write(pointer, live.at(-1).bytes);
    }
    for (const { pointer } of live) await c.free(pointer);
    const all = await c.malloc(heapBytes - 16);
    expect(all).not.toBe(0);
    await c.free(all);
  };
  await fc.assert(fc.asyncProperty(steps, holds), { seed: 4, numRuns: 60 });
});

test('a heap of a fixed size lies at __heap_base, and gives 0 when full', async () => {
  const { actor, c } = await startLibc({ limits: { heapBytes: 8192 } }, declaring('(memory 1 1)'));
  const pointers = await fill(c, 120);
  expect(pointers).toHaveLength(63);
  expect(Math.min(...pointers)).toBeGreaterThan(9000);
  expect(await c.realloc(pointers[0], 500)).toBe(0);
  await failsWith('malloc_failed', actor.memory.malloc(500));
  await actor.memory.free(pointers[7]);
  await actor.memory.write(pointers[7] + 8, Buffer.alloc(100, 1));
  expect(await c.calloc(12, 10)).toBe(pointers[7]);
  expect([...(await actor.memory.read(pointers[7], 120))]).toEqual(Array(120).fill(0));
});

test("a side module's heap lies behind its data", async () => {
  // The dylink.0 section asks for 28 bytes of data. The memory is imported.
  const hex = '0061736d01000000 000f0864796c696e6b2e3001041c020000 020f0103656e76066d656d6f7279020000';
  const actor = await startForTest(Buffer.from(hex.replaceAll(' ', ''), 'hex'), { builtins: ['libc'] });
  const size = await actor.memory.size();
  expect(await actor.memory.malloc(8)).toBeGreaterThan(PAGE + 28);
  expect(await actor.memory.size()).toBe(size);
});

test('otherwise it grows with the memory, up to the cap', async () => {
  const { actor, c } = await startLibc({ limits: { memoryBytes: 40 * PAGE } });
  expect(await actor.memory.size()).toBe(PAGE);
  const pointers = await fill(c, 10_000);
  expect(Math.min(...pointers)).toBeGreaterThan(PAGE);
  expect(pointers).toHaveLength(Math.floor((39 * PAGE - 500) / 10_008));
  expect([await c.malloc(-1), await c.calloc(65536, 65537)]).toEqual([0, 0]);
});

test('pages that the guest adds stay its own', async () => {
  const { actor, c } = await startLibc({}, GROWS);
  const own = [];
  for (let i = 0; i < 3; i++) {
    own.push((await actor.exports.grow()) * PAGE);
    await c.memset(await c.malloc(100_000), 1, 100_000);
  }
  for (const page of own) expect((await actor.memory.read(page, PAGE)).some(Boolean)).toBe(false);
});

test('free ignores what is no live block', async () => {
  const { actor, c } = await startLibc();
  await c.free(16);
  const [a, b] = [await c.malloc(40), await c.malloc(40)];
  await c.free(a);
  const before = await actor.serialize();
  for (const pointer of [0, 3, 1024, a, b + 8, b + 1, -8]) await c.free(pointer);
  expect(Buffer.compare(before, await actor.serialize())).toBe(0);
  expect((await failsWith('wasm_trap', c.realloc(a, 8))).message).toContain('not a live block');
});

test('an overrun is named', async () => {
  const { c } = await startLibc();
  const pointer = await c.malloc(16);
  await c.memset(pointer, 65, 24);
  expect((await failsWith('wasm_trap', c.free(pointer))).message).toContain('heap is damaged');
});

test('every call on a scribbled heap ends', async () => {
  const { actor, c } = await startLibc({ limits: { memoryBytes: 4 * PAGE } });
  const pointers = await Promise.all(Array.from({ length: 24 }, () => c.malloc(24)));
  for (const [i, pointer] of pointers.entries()) if (i % 2) await c.free(pointer);
  const sound = await actor.snapshot();
  const word = fc.oneof(fc.integer(), fc.constantFrom(0, ...pointers.map((pointer) => pointer - 8)));
  const ends = async (scribbles) => {
    await actor.restore(sound);
    for (const [at, value] of scribbles) actor.memory.write(PAGE + at * 4, Int32Array.of(value));
    const calls = pointers.flatMap((pointer, i) => [
      c.malloc(i * 200),
      c.realloc(pointer, 30),
      c.free(pointer),
    ]);
    for (const { reason } of await Promise.allSettled(calls))
      expect([undefined, 'wasm_trap', 'out_of_bounds']).toContain(reason?.code);
  };
  const scribbles = fc.array(fc.tuple(fc.nat(310), word), { maxLength: 40, size: 'max' });
  await fc.assert(fc.asyncProperty(scribbles, ends), { seed: 4, numRuns: 60 });
});

test.each([
  ['a snapshot', GROWS, async (from, to) => to.restore(await from.snapshot())],
  ['an image', '(memory 1)', async (from, to) => to.deserialize(await from.serialize())],
  [
    'an image with __heap_base',
    declaring('(memory 1)'),
    async (from, to) => to.deserialize(await from.serialize()),
  ],
])('%s carries the heap', async (_, rest, move) => {
  const [one, two] = [await startLibc({}, rest), await startLibc({}, rest)];
  await one.actor.exports.grow?.();
  const pointers = await Promise.all([10, 200, 90_000, 30].map((size) => one.c.malloc(size)));
  await one.c.free(pointers[1]);
  await move(one.actor, two.actor);
  const goOn = ({ c }) =>
    Promise.all([c.free(pointers[2]), c.malloc(150), c.malloc(80_000), c.malloc(300_000)]);
  expect(await goOn(two)).toEqual(await goOn(one));
});

test('going back to an older image leaks no pages', async () => {
  const { actor, c } = await startLibc();
  const fresh = await actor.serialize();
  const first = [await c.malloc(500_000), await actor.memory.size()];
  await actor.deserialize(fresh);
  expect([await c.malloc(500_000), await actor.memory.size()]).toEqual(first);
});

test('a stored sample of version 1 opens', async () => {
  const snapshot = readFileSync('fixtures/formats/libc-1.msgpack');
  const actor = await startForTest('fixtures/formats/libc-1.wasm', { builtins: ['libc'], snapshot });
  const [freed, kept] = actor.state;
  expect(await actor.memory.writeString('again')).toBe(freed);
  expect(await actor.memory.readString(kept)).toBe('kept');
  await actor.memory.free(kept);
  expect(await actor.memory.malloc(1000)).toBe(kept);
});

test("strdup uses the guest's own malloc, and no heap is made", async () => {
  const actor = await startForTest(
    `(module (func (export "twin") (import "env" "strdup") (param i32) (result i32))
      (memory 1) (data (i32.const 8) "hi") (func (export "malloc") (param i32) (result i32) (i32.const 64)))`,
    { builtins: 'auto' },
  );
  expect(await actor.memory.readString(await actor.exports.twin(8))).toBe('hi');
  expect(await actor.memory.size()).toBe(PAGE);
});
