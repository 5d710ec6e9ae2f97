import { expect, test } from 'vitest';
import { plain } from '../supervisor/guests.js';
import { failsWith, startForTest } from '../support.js';

const withTable = (table) => `(module ${table}
  (elem (i32.const 1) $add $wide) (elem $spare func $half)
  (func $add (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1)))
  (func $wide (param i64) (result i64) (local.get 0))
  (func $half (param f64) (result f64) (f64.div (local.get 0) (f64.const 2)))
  (func (export "replace") (table.init $spare (i32.const 1) (i32.const 0) (i32.const 1)))
  (func (export "grow") (result i32) (table.grow (table.get (i32.const 1)) (i32.const 1))))`;

test.each([
  ['an exported', '(table (export "table") 4 funcref)'],
  ['a hidden', '(table 4 funcref)'],
  ['an imported', '(import "env" "table" (table 4 funcref))'],
])('calls by index go through %s table as it is now', async (_, table) => {
  const actor = await startForTest(withTable(table));
  expect((await actor.call(1, [2, 3])).results).toEqual([5]);
  expect((await actor.call(2, [7])).results).toEqual([7n]);
  const [, replaced, , grown] = await Promise.all([
    actor.exports.replace(),
    actor.call(1, [3]),
    actor.exports.grow(),
    actor.call(4, [5]),
  ]);
  expect([replaced.results, grown.results]).toEqual([[1.5], [2.5]]);
});

test('an empty slot, one out of range, and a module with no table are function_not_found', async () => {
  const actor = await startForTest(withTable('(table 4 funcref)'));
  for (const index of [0, 3, 4, 2 ** 32 - 1]) await failsWith('function_not_found', actor.call(index));
  await failsWith('function_not_found', (await startForTest(plain)).call(0));
});

test.each([-1, 1.5, NaN, 2 ** 32 + 1])('the index %s calls nothing', async (index) => {
  const actor = await startForTest(withTable('(table 4 funcref)'));
  await expect(actor.call(index, [2, 3])).rejects.toHaveProperty(
    'code',
    expect.stringMatching(/^(invalid_args|function_not_found)$/),
  );
});

test('arguments are checked against the function in the slot', async () => {
  const actor = await startForTest(withTable('(table 4 funcref)'));
  for (const args of [
    [],
    [1],
    [1, 2, 3],
    [1, 1.5],
    [1, 2n],
    [1, '2'],
    [1, () => {}],
    new Array(5000).fill(1),
  ]) {
    await failsWith('invalid_args', actor.call(1, args));
  }
  await failsWith('invalid_args', actor.call(2, [2n ** 64n]));
  expect((await actor.call(1, [2, 3])).results).toEqual([5]);
});

test('a slot filled by ref.func can be called', async () => {
  const actor = await startForTest(`(module (table 1 funcref) (elem declare func $seven)
    (func $seven (result i32) (i32.const 7))
    (func $fill (table.set (i32.const 0) (ref.func $seven))) (start $fill))`);
  expect((await actor.call(0)).results).toEqual([7]);
});
