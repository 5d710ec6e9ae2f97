import { addAbortListener } from 'node:events';

const listenersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `listener` on abort, until the returned function is called. Each signal gets only one real event
 * listener, which runs all of these, because Node warns past ten and takes linear time to add another.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let listeners = listenersBySignal.get(signal);
  if (!listeners) {
    const all = new Set<() => void>();
    addAbortListener(signal, () => {
      // The newest listener runs first. Aborting an actor's running call ends the actor, so the later calls
      // that wait in its mailbox must be removed before that. A listener may remove others, hence `has`.
      for (const each of [...all].reverse()) if (all.has(each)) each();
    });
    listenersBySignal.set(signal, all);
    listeners = all;
  }
  listeners.add(listener);
  return () => listeners.delete(listener);
}
