import type { GlobalType, Import, Signature } from '../../../protocol/layout.js';
import type { Value } from '../../../protocol/values.js';

/** A function that an instance imports or exports. */
export type GuestFunction = (...args: unknown[]) => unknown;

/** Hands out blocks of a guest's memory. */
export interface Allocator {
  /** Gives 0 when there is no room. */
  malloc(size: number): number;
  free(pointer: number): void;
}

/** An allocator that a built-in runs in the guest's memory. */
export interface HostHeap extends Allocator {
  /** Whether the guest's memory holds it already. */
  exists?(): boolean;
  /** Whether it may be used in this guest. */
  isAllowed?(): boolean;
  /** Whether `pointer` is one of its live blocks. */
  owns?(pointer: number): boolean;
}

/** State outside the instance that belongs in a snapshot. What `save` gives is a stored format. */
export interface Saveable {
  /** Plain data, or `undefined` for nothing. Throws `unsupported_feature`, naming what it cannot hold. */
  save?(): unknown;
  /** Takes what `save` gave, `undefined` too, on a new or a used instance. */
  load?(saved: unknown): void;
}

/**
 * Host functions that run in the worker, for one instance. They reach the outside only through
 * `guest.host.outside`, and end a call by throwing an ActorError, which the guest cannot catch.
 */
export interface Builtin extends Saveable {
  /** Its implementation of an imported function, if it has one that fits the signature. */
  func(entry: Import, signature: Signature): GuestFunction | undefined;
  /** The first value of an imported global, if it has one. */
  global?(entry: Import, type: GlobalType): Value | undefined;
  /** The instance now exists. Also called ahead of a restore, so it must run no guest code. */
  attach?(): void;
  /** After the start function and ahead of `_initialize`. Not called on a restore. */
  initialize?(): void;
  /** A snapshot is wholly in place. */
  restored?(): void;
  /** A call from the mailbox has failed, and no frame of the guest is left. */
  afterFailure?(): void;
  /** A handler is calling into the suspended guest. Gives what to do when that call has ended, however it did. */
  enterNestedCall?(): () => void;
  /** Serves a guest that exports no allocator. */
  readonly heap?: HostHeap | undefined;
  /** Whether its programs begin at `_start`, which runs their static constructors itself. */
  readonly startRunsConstructors?: boolean;
  /** Runs the program and gives its exit code, if this toolchain has a way of its own. */
  run?(): number;
  /** Carries out `Command.CallWithValues`, which the parent's part of the kind has encoded. Gives plain values. */
  callWithValues?(func: number, values: readonly unknown[]): unknown[];
}

/** An allocator that the guest exports. */
export interface GuestAllocator extends Allocator, Saveable {
  /** `size` is needed for a block that the guest itself has allocated. */
  free(pointer: number, size?: number): void;
  /** The guest has taken over a block, and will free it. */
  forget?(pointer: number): void;
  /** Whether the toolchain's functions take over a pointer and length that they are given. */
  readonly takesSlices?: boolean;
  /** Whether it was found by convention alone. The first release ran the heap of libc for such a guest. */
  readonly conventional?: boolean;
}

const UNGUARDED = new WeakSet<GuestFunction>();

/**
 * Marks an import that fails only through `host.fail`, so that linking wraps it in no try and catch. That matters
 * to an import through which exceptions pass, since a guard would throw each of them a second time.
 */
export function unguarded(func: GuestFunction): GuestFunction {
  UNGUARDED.add(func);
  return func;
}

export const isUnguarded = (func: GuestFunction): boolean => UNGUARDED.has(func);
