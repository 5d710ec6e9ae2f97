import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';

test('run gives 0 for a _start that returns, and the actor lives on', async () => {
  const actor = await startForTest('(module (func (export "_start")) (func (export "main") unreachable))');
  expect([await actor.run(), actor.alive]).toEqual([0, true]);
});

test('run gives main its arguments, and gives back what it returns', async () => {
  const actor = await startForTest(
    `(module (memory 1) (global $top (mut i32) (i32.const 8))
      (func (export "malloc") (param i32) (result i32)
        (global.get $top) (global.set $top (i32.add (global.get $top) (local.get 0))))
      (func (export "main") (param $argc i32) (param $argv i32) (result i32)
        (i32.add (local.get $argc) (i32.load8_u (i32.load offset=4 (local.get $argv))))))`,
    { args: ['program', 'A'] },
  );
  expect(await actor.run()).toBe(67);
});

test('run needs a program', async () => {
  await failsWith('function_not_found', (await startForTest('(module)')).run());
});
