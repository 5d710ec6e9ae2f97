import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';
import { answer, binary, nodeMajor, section, sized } from '../wasm/binary.js';

const PAGE = 65536;
const capped = (source, pages, fuel) => startForTest(source, { limits: { memoryBytes: pages * PAGE, fuel } });
const growing = (memory, type = 'i32') =>
  `(module ${memory} (func (export "grow") (param ${type}) (result ${type}) (memory.grow (local.get 0))))`;

test.each([
  ['a memory', '(memory 1)'],
  ['a memory with a larger maximum', '(memory 1 100)'],
  ['an imported memory', '(import "env" "memory" (memory 1))'],
  ['a shared memory', '(memory 1 100 shared)'],
  ['a 64-bit memory', '(memory i64 1)', 'i64'],
])('%s grows to the cap, in whole pages, and no further', async (_, memory, type) => {
  for (const fuel of [undefined, 1e6]) {
    const actor = await capped(growing(memory, type), 4.5, fuel);
    const answers = await Promise.all([4, -1, 3, 1, 0].map((pages) => actor.exports.grow(pages)));
    expect(answers.map(Number)).toEqual([-1, -1, 1, -1, 4]);
  }
});

test('a smaller declared maximum holds, and a cap past all addresses is harmless', async () => {
  const actor = await capped(growing('(memory 1 2)'), 100);
  expect([await actor.exports.grow(2), await actor.exports.grow(1)]).toEqual([-1, 1]);
  expect(await (await capped(growing('(memory 1)'), 2 ** 30)).exports.grow(1)).toBe(1);
  expect(await (await capped(growing('(memory i64 1)', 'i64'), 2 ** 30)).exports.grow(1)).toBe(1n);
});

test('actors of one module each keep their own cap', async () => {
  const module = await compile(growing('(memory 0)'));
  // More caps than the module keeps variants, and then the first again.
  for (const pages of [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0]) {
    const actor = await capped(module, pages);
    expect([await actor.exports.grow(pages + 1), await actor.exports.grow(pages)]).toEqual([-1, 0]);
    await actor.stop();
  }
  expect(await (await startForTest(module)).exports.grow(50)).toBe(0);
});

test('a module that starts past the cap is refused', async () => {
  const { message } = await failsWith('limit_exceeded', capped('(module (memory 3))', 2));
  expect(message).toMatch(/196608 bytes.*memoryBytes is 131072/);
});

test('an image past the cap is refused, and the memory stays as it was', async () => {
  const actor = await capped('(module (memory 1) (data (i32.const 0) "kept"))', 2);
  await failsWith('limit_exceeded', actor.deserialize(new Uint8Array(2 * PAGE + 1)));
  expect([await actor.memory.size(), await actor.memory.readString(0)]).toEqual([PAGE, 'kept']);
  await actor.deserialize(new Uint8Array(2 * PAGE));
  expect(await actor.memory.size()).toBe(2 * PAGE);
});

test.skipIf(nodeMajor < 22).each([undefined, 1e6])(
  'memories share the cap, with fuel %s (needs Node 22)',
  async (fuel) => {
    const source = `(module (memory $a 1) (memory $b i64 1)
    (func (export "a") (param i32) (result i32) (memory.grow $a (local.get 0)))
    (func (export "b") (param i64) (result i64) (memory.grow $b (local.get 0))))`;
    const { a, b } = (await capped(source, 6, fuel)).exports;
    const answers = await Promise.all([a(3), b(2), b(-1), a(-1), b(1), a(1), a(0)]);
    expect(answers).toEqual([1, -1n, -1n, -1, 1n, -1, 4]);
    await failsWith('limit_exceeded', capped(source, 1, fuel));
  },
);

test.each([
  [1, 65_536],
  [64, 131_072],
])('under a cap of %i pages, the tables that grow share %i slots', async (pages, slots) => {
  const grow = (table, type) =>
    `(func (export "${table}") (param i32) (result i32) (table.grow $${table} (ref.null ${type}) (local.get 0)))`;
  const source = `(module (table $fixed 6 funcref) (table $a 4 funcref) (table $b 0 externref)
    ${grow('a', 'func')} ${grow('b', 'extern')})`;
  const { a, b } = (await capped(source, pages)).exports;
  const share = (slots - 10) / 2;
  expect(await Promise.all([a(share + 1), a(share), b(share), b(1)])).toEqual([-1, 4, 0, -1]);
});

test('a module that starts with too many table slots is refused', async () => {
  const { message } = await failsWith('limit_exceeded', capped('(module (table 65537 funcref))', 1));
  expect(message).toContain('65537 table slots');
});

const STRUCTS = binary(
  section(1, [0x60, 0, 0], [0x5f, 0]),
  answer.function,
  section(10, sized([0, 0xfb, 1, 1, 0x1a, 0x0b])), // struct.new_default
);

test.skipIf(nodeMajor < 22).each([
  ['GC structs', STRUCTS],
  ['exceptions', '(module (tag (param exnref)))'],
])('%s could pass the cap, and are refused only under one (needs Node 22)', async (what, source) => {
  expect((await failsWith('unsupported_feature', capped(source, 1))).message).toContain(what);
  expect((await startForTest(source)).alive).toBe(true);
});

test.skipIf(nodeMajor < 22)(
  'an image counts against the cap that memories share (needs Node 22)',
  async () => {
    const actor = await capped(
      '(module (memory 1) (memory 1) (func (export "grow") (drop (memory.grow 1 (i32.const 2)))))',
      5,
    );
    await actor.exports.grow();
    await failsWith('limit_exceeded', actor.deserialize(new Uint8Array(2 * PAGE + 1)));
    await actor.deserialize(new Uint8Array(2 * PAGE));
    expect(await actor.memory.size()).toBe(2 * PAGE);
  },
);

test('a trap that follows refused growth mentions the limit', async () => {
  const actor = await startForTest(
    `(module (memory 1) (func (export "trap") unreachable)
      (func (export "allocate") (if (i32.lt_s (memory.grow (i32.const 8)) (i32.const 0)) (then unreachable))))`,
    { limits: { memoryBytes: 2 ** 17 } },
  );
  expect((await failsWith('wasm_trap', actor.exports.allocate())).message).toMatch(/limits\.memoryBytes/);
  expect((await failsWith('wasm_trap', actor.exports.trap())).message).not.toMatch(/memoryBytes/);
});

// Later versions of Node have larger arrays.
test.runIf(process.versions.node.startsWith('20.'))(
  'an image past 4 GiB is refused for its size',
  async () => {
    const actor = await startForTest('(module (memory i64 65537))');
    expect((await failsWith('limit_exceeded', actor.serialize())).message).toMatch(
      /at most 4294967296.*in parts/,
    );
  },
);
