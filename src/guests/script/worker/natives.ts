import { ActorError } from '../../../protocol/errors.js';
import { NAMED_IMPORT } from '../../../protocol/messages.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import type { Primitive } from './engine.js';

/**
 * A function that the prelude calls as `native(name, ...args)`. Its arguments come from the guest, and must be checked.
 * If it throws, the command fails with that error, and the script cannot catch it.
 */
export type Native = (...args: Primitive[]) => Primitive;

const MAX_RANDOM_BYTES = 65536;

export const misused = (name: string): ActorError =>
  new ActorError('guest_error', `The script's prelude called the native "${name}" wrongly`);

/** The natives, apart from `settle`, which is the runner's. Stored scripts call them, so none may change its meaning. */
export function createNatives(guest: GuestInstance): Record<string, Native> {
  const { host } = guest;
  let answerBytes: Uint8Array | undefined;
  return {
    /** Calls `host.MODULE.NAME` with encoded arguments. Gives the text of the answer, or nothing for `undefined`. */
    import(module, name, text, bytes) {
      if (typeof module !== 'string' || typeof name !== 'string' || typeof text !== 'string')
        throw misused('import');
      const values = bytes instanceof Uint8Array ? [module, name, text, bytes] : [module, name, text];
      const answer = host.callImport(NAMED_IMPORT, values);
      answerBytes = answer[1] as Uint8Array | undefined;
      return answer[0] as string | undefined;
    },
    /** Gives the bytes of the answer that `import` has just given. */
    answerBytes() {
      const bytes = answerBytes;
      answerBytes = undefined;
      return bytes;
    },
    random(length) {
      if (typeof length !== 'number' || length >>> 0 !== length || length > MAX_RANDOM_BYTES)
        throw misused('random');
      return host.io('random', length)[0];
    },
  };
}
