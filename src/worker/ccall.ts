import { ActorError } from '../protocol/errors.js';
import { signatureOf } from '../protocol/layout.js';
import { move } from '../protocol/ring.js';
import { toAddress, toValue, type Value } from '../protocol/values.js';
import { findRoutine, free, store } from './allocator.js';
import type { Guest } from './guest.js';

/** Emscripten's stack is 64 KiB by default, and nothing guards its end. */
export const MOST_ON_STACK = 2 ** 14;

/** Hands out room for the length of one call. */
interface Scratch {
  put(bytes: Uint8Array): number;
  release(): void;
}

function onHeap(guest: Guest): Scratch {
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

function onStack(guest: Guest, total: number): Scratch | undefined {
  const save = findRoutine(guest, 'stackSave', 'emscripten_stack_get_current');
  const restore = findRoutine(guest, 'stackRestore', '_emscripten_stack_restore');
  const allocate = findRoutine(guest, 'stackAlloc', '_emscripten_stack_alloc');
  if (!save || !restore || !allocate || (total > MOST_ON_STACK && guest.allocator)) return undefined;
  const end = findRoutine(guest, 'emscripten_stack_get_end');
  const top = save();
  if (total > MOST_ON_STACK && !(end && total < (top - end()) / 2)) {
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

/** Calls with a pointer in place of each run of bytes. With `text`, gives the string that the result points to. */
export function ccall(guest: Guest, func: number, [text, ...given]: unknown[]): unknown[] {
  const { params } = signatureOf(guest.layout, func);
  const total = given.reduce<number>(
    (sum, arg) => sum + (arg instanceof Uint8Array ? arg.length + 16 : 0),
    0,
  );
  const scratch = (total > 0 && onStack(guest, total)) || onHeap(guest);
  let results: unknown[];
  try {
    const args = params.map((type, i) => {
      const arg = given[i];
      return arg instanceof Uint8Array ? toValue(type, scratch.put(arg)) : arg;
    });
    results = guest.invoke(guest.func(func), args);
    if (text) {
      const pointer = toAddress(results[0] as Value);
      // Copied now: it may lie in a temporary.
      results = [pointer === 0 ? new Uint8Array() : move(guest.memory.terminated(pointer).slice())];
    }
  } catch (error) {
    try {
      guest.host.tidy(scratch.release);
    } catch {
      // The first failure is the one to report.
    }
    throw error;
  }
  scratch.release();
  return results;
}
