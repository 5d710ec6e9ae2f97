import { importsAllocator } from '../../allocators.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { allocatorOf } from '../../common/worker/memory/allocator.js';
import type { Heap } from './heap.js';
import { type LibcLibrary, stringAt } from './library.js';

/** The allocation functions of the C library. */
export function allocation(guest: GuestInstance, heap: Heap): LibcLibrary {
  // What the guest will give to its own free must come from its own malloc.
  const importsMalloc = guest.layout.imports.some(
    ({ module, name }) => module === 'env' && /^_?(malloc|free)$/.test(name),
  );
  const { allocator, layout } = guest;
  const usesHeap = importsMalloc || !allocator || (allocator.conventional && importsAllocator(layout));
  const malloc = (size: number) => (usesHeap ? heap : allocatorOf(guest)).malloc(size);
  return {
    'malloc i:i': malloc,
    '__cxa_allocate_exception i:i': malloc,
    'free i:': (pointer) => heap.free(pointer),
    'calloc ii:i'(count, each) {
      const size = count * each;
      const pointer = size < 2 ** 32 ? malloc(size) : 0;
      if (pointer === 0) return 0;
      guest.chargeBytes(size);
      guest.memory.view(pointer, size).fill(0);
      return pointer;
    },
    'strdup i:i'(text) {
      const size = stringAt(guest, text).length + 1;
      const pointer = malloc(size);
      if (pointer !== 0) guest.memory.view(pointer, size).set(guest.memory.view(text, size));
      return pointer;
    },
    // There is `realloc` only for the built-in heap, since the sizes of another allocator's blocks are not known.
    ...(usesHeap && { 'realloc ii:i': (pointer, size) => heap.realloc(pointer, size) }),
  };
}
