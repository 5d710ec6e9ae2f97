import { addAbortListener } from 'node:events';

const listening = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `listener` on abort, until the returned function is called. All calls that share a signal share one
 * listener on it: Node warns past ten, and takes linear time to add another.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let listeners = listening.get(signal);
  if (!listeners) {
    const all = new Set<() => void>();
    addAbortListener(signal, () => {
      // Listeners run in reverse, so that waiting calls are removed before aborting the running one ends
      // their actor.
      for (const each of [...all].reverse()) if (all.has(each)) each();
    });
    listening.set(signal, all);
    listeners = all;
  }
  listeners.add(listener);
  return () => listeners.delete(listener);
}
