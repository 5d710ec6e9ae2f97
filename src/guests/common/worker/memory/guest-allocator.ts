import { ActorError } from '../../../../protocol/errors.js';
import type { AllocatorNames } from '../../../../protocol/setup.js';
import { Rules } from '../../../../protocol/setup.js';
import {
  conventionalAllocator,
  exportedSignature,
  importsAllocator,
  managesMemory,
} from '../../../allocators.js';
import { KINDS } from '../../../registry.js';
import type { GuestAllocator } from '../builtin.js';
import type { GuestInstance } from '../instance.js';
import { type AddressFunction, findAddressFunction } from './address-function.js';
import { assemblyScriptAllocator } from './assemblyscript.js';

/** The alignment of text and bytes. Rust's allocator must be given the same value when a block is freed. */
const ALIGN = 1;

function throwNoFree(): never {
  throw new ActorError(
    'malloc_failed',
    'The module exports no free to go with its allocator. Export one, and name both in the option allocator: { malloc, free }',
  );
}

/**
 * Makes an allocator from exports, calling each as its signature requires. If `free` takes a size, the sizes of live
 * blocks are kept here.
 */
function fromExports(guest: GuestInstance, names: AllocatorNames): GuestAllocator {
  const arity = (name: string) => exportedSignature(guest.layout, name)?.params.length ?? 0;
  const allocate = findAddressFunction(guest, names.malloc) as AddressFunction;
  const reallocates = arity(names.malloc) === 4;
  const malloc = (size: number) => (reallocates ? allocate(0, 0, ALIGN, size) : allocate(size, ALIGN));
  const release = names.free === undefined ? undefined : findAddressFunction(guest, names.free);
  // A realloc cannot free, and some refuse a size of 0. One byte is the least that stays behind.
  const shrink: AddressFunction = (pointer, size) => allocate(pointer, size, ALIGN, 1);
  const free = release ?? (reallocates ? shrink : throwNoFree);
  const takesSlices = /^(__wbindgen_|cabi_|canonical_abi_)/.test(names.malloc);
  const needsSize = takesSlices || (names.free === undefined ? reallocates : arity(names.free) > 1);
  if (!needsSize) return { malloc, free: (pointer) => free(pointer) };

  let sizes = new Map<number, number>();
  return {
    takesSlices,
    malloc(size) {
      const pointer = malloc(size);
      sizes.set(pointer, size);
      return pointer;
    },
    free(pointer, size = sizes.get(pointer)) {
      if (size === undefined) {
        throw new ActorError(
          'malloc_failed',
          `${pointer} is not from memory.malloc: call ${names.free ?? "the guest's own function"} with its size`,
        );
      }
      sizes.delete(pointer);
      // Rust's pointer to an empty slice belongs to no block.
      if (size > 0) free(pointer, size, ALIGN);
    },
    forget: (pointer) => sizes.delete(pointer),
    save: () => (sizes.size > 0 ? sizes : undefined),
    load(saved) {
      sizes = new Map(saved as Map<number, number> | undefined);
    },
  };
}

const firstExported = (guest: GuestInstance, ...names: string[]): string | undefined =>
  names.find((name) => guest.find('function', name) !== undefined);

function cAllocator(guest: GuestInstance): GuestAllocator | undefined {
  const malloc = firstExported(guest, 'malloc', '_malloc');
  if (malloc === undefined) return undefined;
  if (guest.setup.rules !== Rules.First)
    return fromExports(guest, { malloc, free: firstExported(guest, 'free', '_free', 'dealloc') });
  // The first rules pass one argument to each, whatever its signature.
  const free = findAddressFunction(guest, 'free', '_free') ?? throwNoFree;
  return { malloc: findAddressFunction(guest, malloc) as AddressFunction, free: (pointer) => free(pointer) };
}

function wasmBindgenAllocator(guest: GuestInstance): GuestAllocator | undefined {
  const malloc = firstExported(guest, '__wbindgen_malloc');
  if (malloc === undefined) return undefined;
  return fromExports(guest, { malloc, free: firstExported(guest, '__wbindgen_free') });
}

function allocatorByConvention(guest: GuestInstance): GuestAllocator | undefined {
  const { layout, setup } = guest;
  if (setup.rules === Rules.First) return undefined;
  // A guest that imports its allocator has none but the built-in's heap, whatever its exports are called.
  const hasHeap = KINDS.some(({ name, providesHeap }) => providesHeap && setup.builtins.includes(name));
  if (hasHeap && importsAllocator(layout) && !managesMemory(layout)) return undefined;
  const names = conventionalAllocator(layout);
  return names && { ...fromExports(guest, names), conventional: true };
}

/** The guest's own allocator: the one that the user names, or else by the names that toolchains give it. */
export function findAllocator(guest: GuestInstance): GuestAllocator | undefined {
  const { allocator } = guest.setup;
  if (allocator) return fromExports(guest, allocator);
  return (
    cAllocator(guest) ??
    wasmBindgenAllocator(guest) ??
    assemblyScriptAllocator(guest) ??
    allocatorByConvention(guest)
  );
}
