import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';

test.each([
  ['a 64-bit memory', '(memory i64 0) (data $s "a")', 'data.drop', 'memory.init $s (i64.const 0)'],
  [
    'a table of externref',
    '(table 0 externref) (elem $s externref (ref.null extern))',
    'elem.drop',
    'table.init $s (i32.const 0)',
  ],
])('a dropped segment for %s stays dropped in a snapshot', async (_, fields, drop, init) => {
  const source = `(module ${fields}
    (func (export "drop") (${drop} $s)) (func (export "use") (${init} (i32.const 1) (i32.const 0))))`;
  const actor = await startForTest(source);
  const before = await actor.snapshot();
  await actor.exports.drop();
  const moved = await startForTest(source, { snapshot: await actor.snapshot() });
  await failsWith('wasm_trap', moved.exports.use());
  await moved.restore(before);
  await moved.exports.use();
});

test('a module may drop segments that it has no memory or table for', async () => {
  const actor = await startForTest(`(module (data $d "a") (elem $e func $f)
    (func $f (export "drop") (data.drop $d) (elem.drop $e)))`);
  const before = await actor.snapshot();
  await actor.exports.drop();
  expect(await actor.snapshot()).not.toEqual(before);
  expect(await actor.memory.size()).toBe(0);
});

test('a module large enough to be rewritten in a thread runs, and is refused, as a small one is', async () => {
  const source = `(module (memory 8) (data (i32.const 0) "${'x'.repeat(400_000)}")
    (func (export "last") (result i32) (i32.load8_u (i32.const 399999))))`;
  const actor = await startForTest(source, { limits: { fuel: 10 } });
  expect(await actor.call('last')).toMatchObject({ results: [120], fuelUsed: 2 });
  expect(Object.isFrozen(actor.module.exports[0].signature.results)).toBe(true);
  await failsWith('limit_exceeded', startForTest(source, { limits: { memoryBytes: 65536 } }));
});
