import { ActorError } from '../../../../protocol/errors.js';
import type { Allocator, GuestAllocator } from '../builtin.js';
import type { GuestInstance } from '../instance.js';
import { noAllocatorError } from './allocator-advice.js';

/* The host's allocations in a guest: from the guest's own allocator, or else from the heap of a built-in. */

const builtinHeap = (guest: GuestInstance) => [...guest.builtins.values()].find(({ heap }) => heap)?.heap;

/** The built-in heap that can hold blocks, as opposed to one that only explains why there is no allocator. */
const hostRunHeap = (guest: GuestInstance) =>
  [...guest.builtins.values()].find(({ heap }) => heap?.exists)?.heap;

/** Whether the host has any way to allocate in this guest. */
export function canAllocate(guest: GuestInstance): boolean {
  const heap = builtinHeap(guest);
  return guest.allocator !== undefined || (heap !== undefined && heap.isAllowed?.() !== false);
}

/** The allocator from which new blocks come. Throws `malloc_failed`, with advice, if there is none. */
export function allocatorOf(guest: GuestInstance): Allocator {
  const { allocator } = guest;
  if (allocator && !allocator.conventional) return allocator;
  // A guest that was given the heap before its own allocator was recognised goes on with that heap.
  const heap = hostRunHeap(guest);
  const found = heap?.exists?.() ? heap : (allocator ?? builtinHeap(guest));
  if (found) return found;
  throw noAllocatorError(guest.layout);
}

function mallocFrom(allocator: Allocator, size: number): number {
  // malloc(0) may give a null pointer without having failed.
  const pointer = allocator.malloc(Math.max(size, 1));
  if (pointer !== 0) return pointer;
  throw new ActorError('malloc_failed', `The guest's malloc has no room for ${size} bytes`);
}

export const malloc = (guest: GuestInstance, size: number): number => mallocFrom(allocatorOf(guest), size);

/**
 * Frees a block with the allocator that it came from. `size` is needed if the guest, and not the host, allocated it.
 */
export function free(guest: GuestInstance, pointer: number, size?: number): void {
  const { allocator, setup } = guest;
  const heap = hostRunHeap(guest);
  // Only a conventional or a user-named allocator can have been found after the guest got blocks from the heap.
  const inHeap = (allocator?.conventional || setup.allocator) && heap?.owns?.(pointer);
  const owner: GuestAllocator = inHeap ? (heap as Allocator) : (allocator ?? allocatorOf(guest));
  owner.free(pointer, size);
}

/** Allocates a copy of `bytes`. */
export function store(guest: GuestInstance, bytes: Uint8Array, allocator = allocatorOf(guest)): number {
  const pointer = mallocFrom(allocator, bytes.length);
  guest.memory.view(pointer, bytes.length).set(bytes);
  return pointer;
}

/** Allocates a copy of `bytes` that the guest will free. */
export function handOver(guest: GuestInstance, bytes: Uint8Array): number {
  const pointer = store(guest, bytes, guest.allocator);
  guest.allocator?.forget?.(pointer);
  return pointer;
}
