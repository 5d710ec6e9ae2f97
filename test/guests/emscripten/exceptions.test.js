import { describe, expect, test } from 'vitest';
import { failsWith } from '../../support.js';
import { startAuto, startPassing } from './support.js';

describe.each(['exceptions', 'exceptions-counted', 'exceptions-64'])('%s', (name) => {
  const source = `fixtures/${name}.wasm`;

  test('handlers get the right object, and each object is destroyed once', async () => {
    const { exports } = await startAuto(source);
    const cases = {
      bySecondBase: 2,
      byValue: 2,
      byPointer: 7,
      rethrown: 11,
      caughtTwice: 1,
      throughCleanup: 12,
    };
    for (const [call, result] of Object.entries(cases))
      expect([call, await exports[call](), await exports.leaks()]).toEqual([call, result, 0]);
  });

  test('an exception_ptr can be thrown again and again, also after a snapshot', async () => {
    const first = await startAuto(source);
    await first.exports.keep();
    const { exports } = await startAuto(source, { snapshot: await first.snapshot() });
    expect([await exports.throwKept(), await exports.throwKept(), await exports.leaks()]).toEqual([2, 2, 11]);
    await exports.dropKept();
    expect(await exports.leaks()).toBe(0);
  });

  test('an uncaught exception is named, and leaves nothing behind', async () => {
    const { exports } = await startAuto(source);
    expect((await failsWith('wasm_trap', exports.uncaught())).message).toContain(
      'it threw a C++ exception of type shop::SoldOut ("no more pears") and did not catch it',
    );
    expect((await failsWith('wasm_trap', exports.unmatched())).message).toContain('of type Both and');
    expect([await exports.bySecondBase(), await exports.leaks()]).toEqual([2, 0]);
  });

  test('a handler that trapped is no longer running in the next call', async () => {
    const { exports } = await startAuto(source);
    await failsWith('wasm_trap', exports.trapInHandler());
    expect((await failsWith('wasm_trap', exports.rethrowNothing())).message).toContain('outside any handler');
  });

  test('catch (...) stops no trap, failed import or end of fuel', async () => {
    const ask = (how) => (how === 2 ? 42 : Promise.reject(new Error('no answer')));
    const { exports } = await startAuto(source, { imports: { env: { ask } }, limits: { fuel: 1e5 } });
    expect((await failsWith('wasm_trap', exports.catchAll(0))).message).toContain('unreachable');
    await failsWith('out_of_fuel', exports.catchAll(1));
    expect((await failsWith('import_failed', exports.catchAll(3))).message).toContain('no answer');
    expect(await exports.catchAll(2)).toBe(42);
  });

  test('an exception does not pass from a nested call into the call that waits', async () => {
    const onImport = async (state, { actor }) => {
      const error = await failsWith('wasm_trap', actor.call('uncaught'));
      expect(error.message).toContain('no more pears');
      return { results: [5], state };
    };
    const { exports } = await startAuto(source, { onImport });
    expect([await exports.catchAll(2), await exports.leaks()]).toEqual([5, 0]);
  });
});

test('the list of running handlers is bounded', async () => {
  const { actor } = await startPassing(
    { __cxa_begin_catch: 'i32 -> i32' },
    '(memory 1) (func (export "flood") (loop (drop (call 0 (i32.const 64))) (br 0)))',
  );
  expect((await failsWith('wasm_trap', actor.exports.flood())).message).toContain('catch blocks at once');
});
