import { ActorError, show } from '../protocol/errors.js';
import { type Layout, type Signature, signatureOf } from '../protocol/layout.js';
import type { AllocatorNames } from '../protocol/setup.js';
import { isPointer, showSignature } from '../protocol/values.js';
import { KINDS } from './registry.js';

/* Recognises and checks the allocator that a module exports. */

/** Reads `MALLOC` or `MALLOC,FREE`, as the command line and HTTP give the option. `undefined` if it is neither. */
export function parseAllocatorNames(text: string): AllocatorNames | undefined {
  const [malloc, free, ...more] = text.split(',');
  if (!malloc || free === '' || more.length > 0) return undefined;
  return free === undefined ? { malloc } : { malloc, free };
}

/**
 * Whether a function can allocate: it takes `(size)` or `(size, align)`, or is a realloc `(pointer, oldSize, align,
 * size)`.
 */
const isMalloc = ({ params, results }: Signature): boolean =>
  [1, 2, 4].includes(params.length) && results.length === 1 && [...params, ...results].every(isPointer);

/** Whether a function can free: it takes `(pointer)`, `(pointer, size)` or `(pointer, size, align)`. */
const isFree = ({ params }: Signature): boolean =>
  [1, 2, 3].includes(params.length) && params.every(isPointer);

export function exportedSignature(layout: Layout, name: string): Signature | undefined {
  const found = layout.exports.find((entry) => entry.kind === 'function' && entry.name === name);
  return found && signatureOf(layout, found.index);
}

/** Checks the `allocator` option against the module. */
export function checkAllocator(layout: Layout, { malloc, free }: AllocatorNames): void {
  const check = (role: string, name: string, fits: typeof isMalloc, expected: string) => {
    const signature = exportedSignature(layout, name);
    if (signature && fits(signature)) return;
    const why = signature
      ? `${show(name)} is ${showSignature(signature)}, but must take ${expected}`
      : `the module exports no function ${show(name)}`;
    throw new ActorError('invalid_options', `Invalid allocator.${role}: ${why}`);
  };
  check(
    'malloc',
    malloc,
    isMalloc,
    '(size), (size, align) or (pointer, oldSize, align, size), and give a pointer',
  );
  if (free !== undefined) check('free', free, isFree, '(pointer), (pointer, size) or (pointer, size, align)');
}

/** Names that libraries commonly give their allocator, each with the names of its `free`. */
const CONVENTIONS: readonly (readonly [malloc: string, ...free: string[]])[] = [
  ['alloc', 'dealloc', 'free', 'deallocate'],
  ['allocate', 'deallocate', 'dealloc', 'free'],
  ['__alloc', '__dealloc', '__free'],
  ['wasm_alloc', 'wasm_dealloc', 'wasm_free'],
  ['wasm_malloc', 'wasm_free'],
  ['guest_alloc', 'guest_dealloc', 'guest_free'],
  ['__rust_alloc', '__rust_dealloc'],
  ['cabi_realloc'],
  ['canonical_abi_realloc', 'canonical_abi_free'],
];

/**
 * Finds wasm-bindgen's allocator in a release build. There its helpers are only numbered, so they are told apart by
 * their signatures.
 */
function numberedByWasmBindgen(layout: Layout): AllocatorNames | undefined {
  const helpers = layout.exports.filter(
    ({ kind, name }) => kind === 'function' && /^__wbindgen_export_?\d*$/.test(name),
  );
  const having = (signature: string) =>
    helpers.filter(({ index }) => showSignature(signatureOf(layout, index)) === signature);
  // Older versions pass no alignment.
  const align = having('(i32, i32) -> (i32)').length > 0 ? ', i32' : '';
  const [malloc, other] = having(`(i32${align}) -> (i32)`);
  const frees = having(`(i32, i32${align}) -> ()`);
  if (!malloc || other) return undefined;
  return { malloc: malloc.name, free: frees.length === 1 ? frees[0]?.name : undefined };
}

/**
 * Finds an allocator that is known only by a naming convention, as opposed to `malloc` or a toolchain's own names.
 */
export function conventionalAllocator(layout: Layout): AllocatorNames | undefined {
  const fitting = (fits: typeof isMalloc) => (name: string) => {
    const signature = exportedSignature(layout, name);
    return signature !== undefined && fits(signature);
  };
  // CosmWasm's `allocate` gives a descriptor, not the block itself.
  if (layout.exports.some(({ name }) => /^interface_version_\d+$/.test(name))) return undefined;
  for (const [malloc, ...frees] of CONVENTIONS) {
    const free = frees.find(fitting(isFree));
    // By itself, `allocate` may as well be about seats or stock.
    if (fitting(isMalloc)(malloc) && (free || malloc !== 'allocate')) return { malloc, free };
  }
  return numberedByWasmBindgen(layout);
}

/**
 * Whether the guest has an allocator inside it, exported or not. Such an allocator treats all free memory as its
 * own.
 */
export const managesMemory = ({ growsMemory, imports }: Layout): boolean =>
  growsMemory || imports.some((entry) => KINDS.some((kind) => kind.growsHeap?.(entry)));

/** Whether the guest leaves allocation to its host. */
export const importsAllocator = ({ imports }: Layout): boolean =>
  imports.some(({ module, name }) => module === 'env' && /^_?(malloc|calloc|realloc|free)$/.test(name));
