import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ActorError, compile } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';
import { answer, binary, custom, name, section } from './binary.js';

test('lists imports and exports of every kind, as the author wrote them', async () => {
  const { imports, exports } = await compile(`(module
    (import "env" "mem" (memory 1 2))
    (import "env" "mul" (func $mul (param i32 i64) (result f32 f64)))
    (import "env" "tab" (table 1 funcref))
    (import "env" "g" (global (mut i64)))
    (import "env" "oops" (tag (param i32)))
    (func $own (export "own") (param v128 funcref externref))
    (export "again" (func $mul)) (export "m" (memory 0)) (export "t" (table 0))
    (export "g" (global 0)) (export "e" (tag 0)))`);
  const mul = { params: ['i32', 'i64'], results: ['f32', 'f64'] };
  expect(imports).toStrictEqual([
    { kind: 'memory', module: 'env', name: 'mem' },
    { kind: 'function', module: 'env', name: 'mul', signature: mul },
    { kind: 'table', module: 'env', name: 'tab' },
    { kind: 'global', module: 'env', name: 'g' },
    { kind: 'tag', module: 'env', name: 'oops' },
  ]);
  expect(exports).toStrictEqual([
    { kind: 'function', name: 'own', signature: { params: ['v128', 'funcref', 'externref'], results: [] } },
    { kind: 'function', name: 'again', signature: mul },
    { kind: 'memory', name: 'm' },
    { kind: 'table', name: 't' },
    { kind: 'global', name: 'g' },
    { kind: 'tag', name: 'e' },
  ]);
});

test.each(['', '__proto__', '\ufeffmarked', 'größe 🙂', 'a\0b'])('keeps the export name %j', async (text) => {
  const exported = section(7, [...name(text), 0, 0]);
  const actor = await startForTest(binary(answer.type, answer.function, exported, answer.code));
  expect(actor.module.exports[0].name).toBe(text);
  expect((await actor.call(text)).results).toEqual([42]);
});

test('finds the end of constants whose operands hold the byte for `end`', async () => {
  const actor = await startForTest(`(module
    (global i32 (i32.const 11))
    (global f32 (f32.const 0x1.161616p-105))
    (global f64 (f64.const 0x1.b0b0b0b0b0b0bp-847))
    (global (mut v128) (v128.const i8x16 11 11 11 11 11 11 11 11 11 11 11 11 11 11 11 11))
    (global (mut externref) (ref.null extern))
    (global funcref (ref.func $f)) (func $f)
    (global (export "last") (mut i64) (i64.const -9223372036854775808)))`);
  expect(await actor.getGlobal('last')).toBe(-(2n ** 63n));
});

test('accepts padded numbers, and custom sections anywhere, even a broken name section', async () => {
  const padded = [3, 0x86, 0x80, 0x80, 0x80, 0, 1, 0x80, 0x80, 0x80, 0x80, 0];
  const { type, export: exported, code } = answer;
  const actor = await startForTest(
    binary(custom('a', [1]), type, padded, custom('', []), exported, code, custom('name', [7, 99, 1])),
  );
  expect(await actor.exports.f()).toBe(42);
});

test('rejects faults that lie in the sections that are rewritten', async () => {
  const twice = section(7, [...name('f'), 0, 0], [...name('f'), 0, 0]);
  const startWithResult = [8, 1, 0];
  const { type, function: declared, code } = answer;
  const error = await failsWith('invalid_wasm', compile(binary(type, declared, twice, code)));
  expect(error.message).toMatch(/duplicate export/i);
  await failsWith('invalid_wasm', compile(binary(type, declared, startWithResult, code)));
});

test('a damaged binary compiles exactly if the engine accepts it, and else gets a coded error', async () => {
  const base = binary(
    answer.type,
    section(2, [...name('a'), ...name('m'), 2, 1, 1, 2], [...name('a'), ...name('t'), 1, 0x70, 0, 1]),
    answer.function,
    section(6, [0x7f, 1, 0x41, 5, 0x0b]),
    answer.export,
    answer.code,
    custom('name', [7, 4, 1, 0, ...name('g')]),
  );
  const edit = fc.tuple(fc.nat(base.length - 1), fc.oneof(fc.nat(4), fc.nat(255)));
  const agrees = fc.asyncProperty(fc.array(edit, { maxLength: 2 }), async (edits) => {
    const bytes = base.slice();
    for (const [at, byte] of edits) bytes[at] = byte;
    const outcome = await compile(bytes).catch((error) => error);
    if (!WebAssembly.validate(bytes)) {
      expect(outcome).toBeInstanceOf(ActorError);
      return;
    }
    const module = new WebAssembly.Module(bytes);
    expect(outcome.imports).toMatchObject(WebAssembly.Module.imports(module));
    expect(outcome.exports).toMatchObject(WebAssembly.Module.exports(module));
  });
  await fc.assert(agrees, { seed: 1, numRuns: 1000 });
});
