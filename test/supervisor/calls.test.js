import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';
import { plain } from './guests.js';

test('fac(5) is 120', async () => {
  const actor = await startForTest(plain);
  expect((await actor.call('fac', [5])).results).toEqual([120]);
  expect((await actor.call('next')).results).toEqual([1]);
});

test('exports give nothing, the bare value or an array', async () => {
  const { exports } = await startForTest(`(module
    (func (export "none"))
    (func (export "one") (result i32) (i32.const 1))
    (func (export "two") (result i32 i64) (i32.const 1) (i64.const 2)))`);
  expect([await exports.none(), await exports.one(), await exports.two()]).toEqual([undefined, 1, [1, 2n]]);
});

test.each(['missing', 'memory', 'count', 'toString', '__proto__', 'function0', ''])(
  '%j is no function',
  async (name) => {
    const actor = await startForTest(plain);
    expect((await failsWith('function_not_found', actor.call(name))).message).toContain(name);
  },
);

test.each(['__proto__', 'then', 'constructor', '0', '', 'größe'])(
  'an export may be named %j',
  async (name) => {
    const actor = await startForTest(`(module (func (export "${name}") (result i32) (i32.const 7)))`);
    expect((await actor.call(name)).results).toEqual([7]);
    if (name !== 'then') expect(await actor.exports[name]()).toBe(7);
  },
);

test.each([[undefined], [null], [{}], ['echo', 5], ['echo', '5'], ['echo', { length: 1, 0: 5 }]])(
  'call(%o, %o) is refused',
  async (...args) => {
    const actor = await startForTest(plain);
    await failsWith('invalid_args', actor.call(...args));
  },
);

test.each([{ timeout: 5 }, { timeoutMs: -1 }, { timeoutMs: '5' }, { onImport: 1 }, { signal: {} }, 5])(
  'call refuses the options %o',
  async (options) => {
    const actor = await startForTest(plain);
    await failsWith('invalid_options', actor.call('next', [], options));
    expect(await actor.exports.next()).toBe(1);
  },
);

test('exported globals are read and written', async () => {
  const actor = await startForTest(`(module
    (global (export "i") (mut i32) (i32.const 1))
    (global (export "big") (mut i64) (i64.const 2))
    (global (export "fixed") f64 (f64.const 0.5))
    (global (export "ref") externref (ref.null extern))
    (func (export "get") (result i32) (global.get 0)))`);
  await actor.setGlobal('i', 2 ** 32 - 1);
  await actor.setGlobal('big', 5);
  const values = [actor.exports.get(), actor.getGlobal('big'), actor.getGlobal('fixed')];
  expect(await Promise.all(values)).toEqual([-1, 5n, 0.5]);
  await failsWith('invalid_args', actor.setGlobal('i', 1.5));
  await failsWith('invalid_args', actor.setGlobal('fixed', 1));
  await failsWith('unsupported_feature', actor.getGlobal('ref'));
  await failsWith('function_not_found', actor.getGlobal('get'));
  await failsWith('function_not_found', actor.setGlobal('missing', 1));
});
