import { ActorError } from '../protocol/errors.js';
import { signatureOf } from '../protocol/layout.js';
import { showSignature, toAddress, toValues } from '../protocol/values.js';
import type { Allocator, Saveable } from './builtins/builtin.js';
import type { Guest } from './guest.js';

/** An export that takes and gives sizes and addresses. Arguments past its last parameter are left out. */
export type Routine = (...args: number[]) => number;

export function findRoutine(guest: Guest, ...names: string[]): Routine | undefined {
  const index = guest.find('function', ...names);
  if (index === undefined) return undefined;
  const signature = signatureOf(guest.layout, index);
  return (...given) => {
    const args = toValues(signature.params, given.slice(0, signature.params.length));
    if (args) return toAddress(guest.invoke(guest.func(index), args)[0] ?? 0);
    throw new ActorError(
      'malloc_failed',
      `The guest's ${names[0]} ${showSignature(signature)} cannot take ${given[0] ?? 'nothing'}`,
    );
  };
}

function unfreeable(name: string): never {
  throw new ActorError('malloc_failed', `The module exports no ${name}. Link it with --export=${name}`);
}

function plain(guest: Guest): Allocator | undefined {
  const malloc = findRoutine(guest, 'malloc', '_malloc');
  return malloc && { malloc, free: findRoutine(guest, 'free', '_free') ?? (() => unfreeable('free')) };
}

/** Rust wants the size back with the pointer, so the sizes of live blocks are kept here. */
function wasmBindgen(guest: Guest): (Allocator & Saveable) | undefined {
  const malloc = findRoutine(guest, '__wbindgen_malloc');
  const free = findRoutine(guest, '__wbindgen_free') ?? (() => unfreeable('__wbindgen_free'));
  let sizes = new Map<number, number>();
  return (
    malloc && {
      malloc(size) {
        // As wasm-bindgen's glue does for strings and bytes, which the guest may take over and free itself.
        const pointer = malloc(size, 1);
        sizes.set(pointer, size);
        return pointer;
      },
      free(pointer) {
        const size = sizes.get(pointer);
        if (size === undefined) {
          throw new ActorError(
            'malloc_failed',
            `${pointer} is not from memory.malloc: call __wbindgen_free with its size`,
          );
        }
        sizes.delete(pointer);
        free(pointer, size, 1);
      },
      save: () => (sizes.size > 0 ? sizes : undefined),
      load(saved) {
        sizes = new Map(saved as Map<number, number> | undefined);
      },
    }
  );
}

/** The class id of ArrayBuffer, which the collector knows to hold no references. */
const AS_BUFFER = 1;

function assemblyScript(guest: Guest): Allocator | undefined {
  const create = findRoutine(guest, '__new');
  // The older runtime, which counts references, numbers its classes from ArrayBuffer.
  const id = guest.find('function', '__retain') === undefined ? AS_BUFFER : 0;
  const pin = findRoutine(guest, '__pin', '__retain');
  const unpin = findRoutine(guest, '__unpin', '__release');
  return (
    create && {
      malloc(size) {
        const pointer = create(size, id);
        pin?.(pointer);
        return pointer;
      },
      free: (pointer) => unpin?.(pointer),
    }
  );
}

/** The guest's own allocator, by the names that the usual toolchains give it. */
export const findAllocator = (guest: Guest): (Allocator & Saveable) | undefined =>
  plain(guest) ?? wasmBindgen(guest) ?? assemblyScript(guest);

function allocatorOf(guest: Guest): Allocator {
  const found = guest.allocator ?? [...guest.builtins.values()].find(({ heap }) => heap)?.heap;
  if (found) return found;
  throw new ActorError(
    'malloc_failed',
    "The module exports no malloc, nor another known allocator. Link it with --export=malloc, or give builtins: ['libc']",
  );
}

export function malloc(guest: Guest, size: number): number {
  // malloc(0) may give a null pointer without having failed.
  const pointer = allocatorOf(guest).malloc(Math.max(size, 1));
  if (pointer !== 0) return pointer;
  throw new ActorError('malloc_failed', `The guest's malloc has no room for ${size} bytes`);
}

export function free(guest: Guest, pointer: number): void {
  allocatorOf(guest).free(pointer);
}

/** Allocates a copy of `bytes`. */
export function store(guest: Guest, bytes: Uint8Array): number {
  const pointer = malloc(guest, bytes.length);
  guest.memory.view(pointer, bytes.length).set(bytes);
  return pointer;
}
