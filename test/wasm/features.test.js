import { describe, expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { failsWith, runScript, startForTest } from '../support.js';
import { answer, binary, name, nodeMajor, section, sized } from './binary.js';

const F = '(func (export "f") (result i32) (i32.const 42))';
const withSections = (...middle) =>
  binary(answer.type, answer.function, ...middle, answer.export, answer.code);

// Types 0 and 1 are a group: an open struct, and an array. Type 2 is a final function.
const GC = binary(
  section(
    1,
    [0x4e, 2, 0x50, 0, 0x5f, 2, 0x78, 1, 0x63, 1, 0, 0x5e, 0x7f, 1],
    [0x4f, 0, 0x60, 0, 1, 0x7f],
    [0x60, 3, 0x64, 0, 0x63, 0x70, 0x6e, 0],
  ),
  section(3, [2], [3]),
  section(
    6,
    [0x64, 0, 1, 0xfb, 1, 0, 0x0b], // struct.new_default
    [0x64, 1, 0, 0x41, 11, 0xfb, 8, 1, 1, 0x0b], // array.new_fixed
    [0x6f, 1, 0x41, 11, 0xfb, 0x1c, 0xfb, 0x1b, 0x0b], // ref.i31, extern.convert_any
  ),
  section(7, [...name('f'), 0, 0], [...name('refs'), 0, 1]),
  section(10, sized([0, 0x41, 42, 0x0b]), sized([0, 0x0b])),
);

// Each module's export `f` returns 42, from the version of Node given.
describe.each([
  ['tail calls', 20, `(module ${F} (func (result i32) (return_call 0)))`],
  ['memory64', 20, `(module (import "a" "b" (memory i64 1 2)) ${F})`],
  ['multiple memories', 22, `(module (import "a" "b" (memory 1)) (memory 2) ${F})`],
  ['extended constant', 20, `(module (global (mut i32) (i32.add (i32.const 1) (i32.const 11))) ${F})`],
  [
    'relaxed SIMD',
    22,
    `(module ${F} (func (param v128) (drop (i32x4.relaxed_trunc_f32x4_s (local.get 0)))))`,
  ],
  ['exnref', 22, `(module ${F} (func (try_table)))`],
  ['exnref', 22, `(module ${F} (func (param exnref)))`],
  ['garbage collection', 22, GC],
  [
    'typed function references',
    22,
    withSections(section(4, [0x40, 0, 0x64, 0, 0, 1, 0xd2, 0, 0x0b], [0x70, 0, 1])),
  ],
  ['64-bit tables', 24, `(module (import "a" "b" (table i64 1 funcref)) ${F})`],
])('%s', (feature, since, source) => {
  test(`runs from Node ${since}, and is named as lacking before`, async () => {
    if (nodeMajor >= since) expect(await (await startForTest(source)).exports.f()).toBe(42);
    else expect((await failsWith('unsupported_feature', compile(source))).message).toContain(feature);
  });
});

test.skipIf(nodeMajor < 22)('types in groups take an index each (needs Node 22)', async () => {
  expect((await compile(GC)).exports.map(({ signature }) => signature)).toEqual([
    { params: [], results: ['i32'] },
    { params: ['ref', 'funcref', 'ref'], results: [] },
  ]);
});

test('rejects an imported table that has no default element', async () => {
  const source = binary(section(2, [...name('env'), ...name('t'), 1, 0x64, 0x70, 0, 1]));
  const { message } = await failsWith('unsupported_feature', compile(source));
  expect(message).toMatch(nodeMajor < 22 ? /typed function references/ : /"env\.t".*cannot be null/);
});

test('memory64 prints nothing, and works on a thread that was started before it', async () => {
  const outcome = await runScript(`
    await (await start('(module)')).stop();
    const actor = await start('(module (memory i64 2))');
    console.log(await actor.memory.size());`);
  expect(outcome).toEqual({ code: 0, stdout: '131072\n', stderr: '' });
});
