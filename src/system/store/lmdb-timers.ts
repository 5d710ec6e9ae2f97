import { clearImmediate, setImmediate } from '../../protocol/timers.js';

/**
 * Runs `work`, which hands writes to lmdb. lmdb starts their commit from the global `setImmediate`, so under a test's
 * fake timers it would never start. For the length of `work`, and of that start, the real functions are put back.
 */
export function withRealImmediates<T>(work: () => T): T {
  if (globalThis.setImmediate === setImmediate) return work();
  const fakes = { setImmediate: globalThis.setImmediate, clearImmediate: globalThis.clearImmediate };
  Object.assign(globalThis, {
    setImmediate: (callback: () => void) => setImmediate(() => withRealImmediates(callback)),
    clearImmediate,
  });
  try {
    return work();
  } finally {
    Object.assign(globalThis, fakes);
  }
}
