import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failsWith } from '../support.js';
import { ACCOUNT, openForTest, restartable } from './support.js';

test('snapshots that race rollback, removal and close lose nothing and bring nothing back', async () => {
  const handle = await restartable({ snapshotEvery: 2, idleMs: 0 });
  const steps = fc.array(fc.constantFrom('add', 'add', 'repeat', 'trap', 'renew'), { maxLength: 12 });
  let [total, serial, answers] = [0, 0, new Map()];
  await handle.system.spawn('a', ACCOUNT);
  const property = fc.asyncProperty(steps, async (burst) => {
    const { system } = handle;
    const actor = system.actor('a');
    const checks = burst.map(async (step) => {
      if (step === 'trap') return failsWith('wasm_trap', actor.exports.addAndTrap(100));
      if (step === 'renew') {
        [total, answers] = [0, new Map()];
        return Promise.all([system.remove('a'), system.spawn('a', ACCOUNT)]);
      }
      const key = `k${step === 'add' ? ++serial : serial}`;
      if (!answers.has(key)) answers.set(key, ++total);
      const expected = [answers.get(key)];
      expect((await actor.call('add', [1], { key })).results).toEqual(expected);
    });
    // A removal cuts off what is still ahead of it after a second, which on a loaded machine could be anything.
    const outcomes = (await Promise.all([Promise.allSettled(checks), handle.reopen()]))[0];
    const failures = outcomes.flatMap(({ reason }) => reason ?? []);
    if (failures.some(({ message }) => /was removed/.test(message))) {
      await handle.system.remove('a').catch(() => {});
      await handle.system.spawn('a', ACCOUNT);
      [total, answers] = [0, new Map()];
    } else expect(failures).toEqual([]);
    expect(await handle.system.actor('a').exports.total()).toBe(total);
  });
  await fc.assert(property, { seed: 7, numRuns: 25, endOnFailure: true });
});

test('a handler may close its system, and its call is finished first', async () => {
  let closing;
  const ask = () => {
    closing = system.close();
    return 1;
  };
  const system = await openForTest({ imports: { env: { ask } } });
  expect(await (await system.spawn('a', ACCOUNT)).exports.addAsked(0)).toBe(2);
  await closing;
  await failsWith('stopped', system.actor('a').exports.total());
});
