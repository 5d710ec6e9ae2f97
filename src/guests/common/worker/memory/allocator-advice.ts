import { ActorError } from '../../../../protocol/errors.js';
import type { Layout } from '../../../../protocol/layout.js';
import { managesMemory } from '../../../allocators.js';
import { KINDS } from '../../../registry.js';
import { toolchainOf } from '../../../toolchains.js';

/** The error for a guest in which the host cannot allocate, with advice that is safe for its toolchain. */
export function noAllocatorError(layout: Layout): ActorError {
  const toolchain = toolchainOf(layout);
  const advice = toolchain?.allocatorAdvice ?? 'Export malloc and free, or alloc and dealloc';
  const naming = 'If it has an allocator under other names, give allocator: { malloc, free }';
  if (managesMemory(layout)) {
    return new ActorError(
      'malloc_failed',
      `The module manages its own memory, but exports no malloc, nor another known allocator. ${advice}. ${naming}`,
    );
  }
  const mayBeBareC = toolchain === undefined || toolchain.id === 'clang';
  const provider = KINDS.find(({ providesHeap }) => providesHeap);
  const heap =
    mayBeBareC && provider
      ? `. If it is C with no allocator at all, give builtins: ['${provider.name}']`
      : '';
  return new ActorError(
    'malloc_failed',
    `The module exports no malloc, nor another known allocator. ${advice}. ${naming}${heap}`,
  );
}
