import { ActorError } from '../../../protocol/errors.js';
import { RUNTIME_CALL_FUEL } from '../../../protocol/fuel-prices.js';
import { PAGE_BYTES } from '../../../protocol/layout.js';
import type { Allocator } from '../../common/worker/builtin.js';
import { ALLOCATOR_ADVICE } from '../kind.js';
import type { EmscriptenLibrary } from './library.js';
import type { Runtime } from './runtime.js';

/**
 * The factor by which the memory grows if there is room. Each growth is slow, so it takes more than was asked for.
 */
const HEADROOM = 1.2;
const MAX_SPARE_BYTES = 96 * 2 ** 20;

/** The imports through which the guest's allocator grows memory, and bulk copies. */
export function heap(runtime: Runtime): EmscriptenLibrary {
  const { guest } = runtime;
  // The last page is left out, so that the size fits a 32-bit `size_t`.
  const maxPages = runtime.word === 8 ? 2 ** 18 : 2 ** 16 - 1;
  const max = Math.min(guest.layout.memories[0]?.max ?? maxPages, maxPages) * PAGE_BYTES;

  function copy(to: number, from: number, length: number): number {
    const [target, source] = [guest.memory.view(to, length), guest.memory.view(from, length)];
    guest.chargeBytes(length);
    target.set(source);
    return to;
  }

  return {
    'emscripten_resize_heap p:i'(wanted) {
      const { memory } = guest;
      if (wanted <= memory.size) return 1;
      guest.charge(RUNTIME_CALL_FUEL);
      const limit = Math.min(max, memory.size + guest.room);
      const preferred = Math.min(memory.size * HEADROOM, wanted + MAX_SPARE_BYTES, limit);
      return Number(wanted <= limit && (memory.growTo(Math.max(wanted, preferred)) || memory.growTo(wanted)));
    },
    'emscripten_get_heap_max :p': () => max,
    'emscripten_get_heap_size :p': () => guest.memory.size,
    'emscripten_notify_memory_growth p'() {},
    'emscripten_memcpy_big ppp:p': copy,
    'emscripten_memcpy_js ppp:p': copy,
  };
}

function throwNoMalloc(): never {
  throw new ActorError('malloc_failed', `The module exports no malloc. ${ALLOCATOR_ADVICE}`);
}

/**
 * An allocator that only fails, with advice. It is for a module whose own allocator takes all free memory, and would
 * overwrite a heap that the host ran.
 */
export const NO_HEAP: Allocator = { malloc: throwNoMalloc, free: throwNoMalloc };
