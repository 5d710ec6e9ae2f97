import { ActorError } from '../../../../protocol/errors.js';
import type { StackExports } from '../../../kind.js';
import { KINDS } from '../../../registry.js';
import type { GuestInstance } from '../instance.js';
import { findAddressFunction } from './address-function.js';
import { free, store } from './allocator.js';

/**
 * The most bytes that the host puts on a guest's stack. A stack may have as little as 64 KiB, and nothing guards its
 * end.
 */
export const MAX_STACK_BYTES = 2 ** 14;

/** Temporary memory in the guest, which lasts for one call. */
export interface Scratch {
  put(bytes: Uint8Array): number;
  release(): void;
}

function onHeap(guest: GuestInstance): Scratch {
  const pointers: number[] = [];
  return {
    put(bytes) {
      const pointer = store(guest, bytes);
      pointers.push(pointer);
      return pointer;
    },
    release() {
      for (const pointer of pointers.reverse()) {
        try {
          free(guest, pointer);
        } catch (error) {
          // A guest with malloc alone takes nothing back.
          if (!(error instanceof ActorError && error.code === 'malloc_failed')) throw error;
        }
      }
    },
  };
}

const namesFor = (role: keyof StackExports) =>
  KINDS.flatMap(({ stackExports }) => stackExports?.[role] ?? []);

/** The names that each of the exports has in any kind of guest. */
const STACK_EXPORTS: StackExports = {
  save: namesFor('save'),
  restore: namesFor('restore'),
  allocate: namesFor('allocate'),
  end: namesFor('end'),
};

/**
 * Takes scratch memory from the guest's stack. Gives `undefined` if the module lacks the exports, or the heap suits
 * better.
 */
function onStack(guest: GuestInstance, total: number): Scratch | undefined {
  const find = (role: keyof StackExports) => findAddressFunction(guest, ...STACK_EXPORTS[role]);
  const save = find('save');
  const restore = save && find('restore');
  const allocate = save && find('allocate');
  if (!save || !restore || !allocate || (total > MAX_STACK_BYTES && guest.allocator)) return undefined;
  const end = find('end');
  const top = save();
  if (total > MAX_STACK_BYTES && !(end && total < (top - end()) / 2)) {
    throw new ActorError(
      'malloc_failed',
      `${total} bytes of arguments are too many for the guest's stack. Export malloc and free`,
    );
  }
  return {
    put(bytes) {
      const pointer = allocate(bytes.length);
      guest.memory.view(pointer, bytes.length).set(bytes);
      return pointer;
    },
    release: () => restore(top),
  };
}

/**
 * Gives scratch memory for `total` bytes: on the guest's stack if they fit there, and otherwise from the allocator.
 */
export const scratchFor = (guest: GuestInstance, total: number): Scratch =>
  (total > 0 && onStack(guest, total)) || onHeap(guest);
