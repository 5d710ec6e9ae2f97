import type { EventEmitter } from 'node:events';
import { messageOf } from '../../protocol/errors.js';
import type { TreeEvents } from './types.js';

export const warn = (code: string, message: string): void =>
  process.emitWarning(message, { type: 'ActorWarning', code: `WASM_ACTORS_${code}` });

/**
 * Emits an event, calling each listener in its own microtask, so that none can break the tree or see it half
 * changed. Returns true if there was a listener.
 */
export function emitSafely<Name extends keyof TreeEvents>(
  emitter: EventEmitter,
  name: Name,
  event: TreeEvents[Name],
): boolean {
  const listeners = emitter.rawListeners(name);
  for (const listener of listeners) {
    Promise.resolve()
      .then(() => listener.call(emitter, event))
      .catch((thrown) => warn('LISTENER', `A tree's listener for "${name}" threw: ${messageOf(thrown)}`));
  }
  return listeners.length > 0;
}
