import type { EventEmitter } from 'node:events';
import { messageOf } from '../../protocol/errors.js';
import type { TreeEvents } from './types.js';

export const warn = (code: string, message: string): void =>
  process.emitWarning(message, { type: 'ActorWarning', code: `WASM_ACTORS_${code}` });

/**
 * Tells each listener in a microtask of its own, so that none can break the tree or find it half changed.
 * Says whether there was one.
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
