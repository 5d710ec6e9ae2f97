import { expect, onTestFinished, test } from 'vitest';
import { journalLength, openForTest, restartable } from '../../../system/support.js';
import { GUEST, MILLISECOND, startGuest } from './support.js';

/** Rounds of the guest's loop that take several milliseconds on any machine. */
const LONG_WORK = 40_000_000;

/** Moves the parent's monotonic clock by `shift` milliseconds, and counts how often it is read. */
function watchParentClock(shift = 0) {
  const seen = { reads: 0 };
  const origin = performance.timeOrigin + shift;
  Object.defineProperty(performance, 'timeOrigin', {
    get() {
      seen.reads++;
      return origin;
    },
    configurable: true,
  });
  onTestFinished(() => delete performance.timeOrigin);
  return seen;
}

const ACTORS = {
  plain: startGuest,
  durable: async () => (await openForTest()).spawn('a', GUEST),
};

test.each(Object.keys(ACTORS))('a %s actor reads the clock cheaply, and sees time pass', async (kind) => {
  const { exports } = await ACTORS[kind]();
  const parent = watchParentClock();
  for (let call = 0; call < 20; call++) await exports.measure(7, 0);
  expect(parent.reads).toBeGreaterThan(0);
  expect(parent.reads).toBeLessThan(kind === 'plain' ? 2 : 60);
  for (const reads of [2, 7, 30])
    expect(await exports.measure(reads, LONG_WORK)).toBeGreaterThan(MILLISECOND);
  expect(await exports.spin(3n * MILLISECOND)).toBeGreaterThanOrEqual(3n * MILLISECOND);
});

test('the clock carries on after a move to a machine that is behind', async () => {
  const first = await startGuest();
  await first.exports.spin(3n * MILLISECOND);
  const before = await first.exports.now();
  const snapshot = await first.snapshot();
  watchParentClock(-60_000);
  const { exports } = await startGuest({ snapshot });
  expect(await exports.now()).toBeGreaterThanOrEqual(before);
  expect(await exports.measure(2, LONG_WORK)).toBeGreaterThan(MILLISECOND);
});

test('a replay sees exactly the times that the guest saw', async () => {
  const rig = await restartable({ abrupt: true });
  const { exports } = await rig.system.spawn('a', GUEST);
  for (const reads of [2, 7, 16, 17, 30]) {
    await exports.measure(reads, 0);
    await exports.measure(reads, LONG_WORK / 10);
  }
  await exports.spin(3n * MILLISECOND);
  await exports.wait(2n * MILLISECOND, false);
  const seen = await exports.timesSeen();
  const system = await rig.reopen({}, async () => expect(await journalLength(rig.store)).toBeGreaterThan(10));
  expect(await system.actor('a').exports.timesSeen()).toBe(seen);
});
