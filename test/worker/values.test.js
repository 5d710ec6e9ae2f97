import { expect, test } from 'vitest';
import { stub } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';

const types = ['i32', 'i64', 'f32', 'f64'];
const mirror = (_, { args }) => ({ results: args });

/** Each function hands its argument to an import and returns the answer, so a value crosses four times. */
const relays = `(module
  ${types.map((type) => `(import "env" "${type}" (func $${type} (param ${type}) (result ${type})))`).join('')}
  ${types.map((type) => `(func (export "${type}") (param ${type}) (result ${type}) (call $${type} (local.get 0)))`).join('')})`;

test.each([
  ['i32', 5.0, 5],
  ['i32', -0, 0],
  ['i32', -(2 ** 31), -(2 ** 31)],
  ['i32', 2 ** 31, -(2 ** 31)],
  ['i32', 2 ** 32 - 1, -1],
  ['i64', 5, 5n],
  ['i64', Number.MIN_SAFE_INTEGER, 1n - 2n ** 53n],
  ['i64', 2n ** 63n - 1n, 2n ** 63n - 1n],
  ['i64', -(2n ** 63n), -(2n ** 63n)],
  ['f32', 0.1, Math.fround(0.1)],
  ['f32', 1e300, Infinity],
  ['f64', 0.1, 0.1],
  ['f64', 5e-324, 5e-324],
  ...['f32', 'f64'].flatMap((type) => [NaN, Infinity, -Infinity, -0].map((value) => [type, value, value])),
])('%s takes %s and returns %s', async (type, value, expected) => {
  const actor = await startForTest(relays, { onImport: mirror });
  expect(await actor.exports[type](value)).toBe(expected);
  expect((await actor.call(type, [0], { onImport: () => ({ results: [value] }) })).results).toEqual([
    expected,
  ]);
});

const neverNumbers = ['1', true, null, undefined, [1], { valueOf: () => 1 }, Symbol('one')];

test.each([
  ['i32', [1.5, 2 ** 32, -(2 ** 31) - 1, NaN, Infinity, 1n]],
  ['i64', [1.5, 2 ** 53, NaN, 2n ** 64n, -(2n ** 63n) - 1n]],
  ['f32', [1n]],
  ['f64', [1n]],
])('%s coerces nothing', async (type, values) => {
  const actor = await startForTest(relays, { onImport: mirror });
  for (const value of [...values, ...neverNumbers])
    await failsWith('invalid_args', actor.exports[type](value));
  for (const args of [[], [1, 2], new Array(1)]) await failsWith('invalid_args', actor.call(type, args));
  expect(Number(await actor.exports[type](1))).toBe(1);
});

test.each([17, 300, 1000])('%i parameters and results cross both ways', async (length) => {
  const list = Array.from({ length }, (_, i) => types[i % 4]).join(' ');
  const args = Array.from({ length }, (_, i) => (i % 4 === 1 ? BigInt(i) : i));
  const actor = await startForTest(
    `(module (import "env" "f" (func $f (param ${list}) (result ${list}))) (export "f" (func $f)))`,
    { onImport: mirror },
  );
  expect(await Promise.all([1, 2, 3].map(() => actor.exports.f(...args)))).toEqual([args, args, args]);
});

test.each([
  ['v128', '(v128.const i64x2 0 0)'],
  ['externref', '(ref.null extern)'],
  ['funcref', '(ref.null func)'],
])('%s cannot cross, and the rest of the module works', async (type, value) => {
  const actor = await startForTest(
    `(module
      (import "env" "f" (func $f (param ${type})))
      (func (export "takes") (param ${type}))
      (func $gives (export "gives") (result ${type}) ${value})
      (func (export "passes") (call $f ${value}))
      (func (export "inside") (result i32) (drop (call $gives)) (i32.const 7)))`,
    { onImport: stub },
  );
  await failsWith('unsupported_feature', actor.call('takes', [null]));
  await failsWith('unsupported_feature', actor.call('gives'));
  await failsWith('unsupported_feature', actor.call('passes'));
  expect(await actor.exports.inside()).toBe(7);
});
