import { managesMemory } from '../protocol/allocators.js';
import { ActorError } from '../protocol/errors.js';
import type { Layout } from '../protocol/layout.js';
import { type Toolchain, toolchainOf } from '../protocol/toolchains.js';

const EXPORT_A_PAIR = 'Export alloc(size) and dealloc(pointer, size)';
const FOR_C = 'Link it with -Wl,--export=malloc,--export=free';
const FOR_GO = `${EXPORT_A_PAIR} with //go:wasmexport, and keep each block reachable until it is freed`;
const FOR_RUST = `${EXPORT_A_PAIR} as #[no_mangle] extern "C" functions over std::alloc`;

const ADVICE: Partial<Record<Toolchain, string>> = {
  assemblyscript: 'Build it with --exportRuntime',
  clang: FOR_C,
  emscripten: 'Add _malloc,_free to its -sEXPORTED_FUNCTIONS',
  go: FOR_GO,
  rust: FOR_RUST,
  tinygo: FOR_GO,
  'wasm-bindgen': FOR_RUST,
  zig: `${EXPORT_A_PAIR} over std.heap.wasm_allocator`,
};

/** The error for a guest that the host cannot allocate in, with a way out that is safe for its toolchain. */
export function noAllocator(layout: Layout): ActorError {
  const toolchain = toolchainOf(layout);
  const known = toolchain && ADVICE[toolchain];
  const advice = known ?? 'Export malloc and free, or alloc and dealloc';
  const naming = 'If it has an allocator under other names, give allocator: { malloc, free }';
  if (managesMemory(layout)) {
    return new ActorError(
      'malloc_failed',
      `The module manages its own memory, but exports no malloc, nor another known allocator. ${advice}. ${naming}`,
    );
  }
  const mayBeBareC = toolchain === undefined || toolchain === 'clang';
  const heap = mayBeBareC ? ". If it is C with no allocator at all, give builtins: ['libc']" : '';
  return new ActorError(
    'malloc_failed',
    `The module exports no malloc, nor another known allocator. ${advice}. ${naming}${heap}`,
  );
}
