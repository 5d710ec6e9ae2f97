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
  /** Whether the heap has already been created in the guest's memory. */
  exists?(): boolean;
  /** Whether the heap may be used in this guest. */
  isAllowed?(): boolean;
  /** Whether `pointer` is a live block of this heap. */
  owns?(pointer: number): boolean;
}

/** State outside the instance that belongs in a snapshot. What `save` gives is a stored format. */
export interface Saveable {
  /**
   * Gives the state as plain data, or `undefined` if there is none. Throws `unsupported_feature`, naming the cause,
   * if the state cannot be saved.
   */
  save?(): unknown;
  /** Replaces the state by what `save` gave, which may be `undefined`. The instance may be new or used. */
  load?(saved: unknown): void;
}

/**
 * The worker's part of a kind of guest: host functions that run in the actor's thread, for one instance. They reach
 * the outside world only through `guest.host.io`. They end a call by throwing an ActorError, which the guest cannot
 * catch.
 */
export interface Builtin extends Saveable {
  /** Gives the built-in's implementation of an imported function, if it has one that fits the signature. */
  func(entry: Import, signature: Signature): GuestFunction | undefined;
  /** Gives the function for an import that the parent answers, if this kind passes values to the host in its own way. */
  forward?(entry: Import, signature: Signature): GuestFunction | undefined;
  /** Gives the initial value of an imported global, if the built-in has one. */
  global?(entry: Import, type: GlobalType): Value | undefined;
  /** Called once the instance exists. It is also called ahead of a restore, so it must run no guest code. */
  attach?(): void;
  /** Called after the start function and ahead of `_initialize`, but not on a restore. */
  initialize?(): void;
  /** Called after `_initialize`, but not on a restore. */
  initialized?(): void;
  /** Carries out `Command.StartRuntime`, for a kind with `runtimeStartMs`. It must run none of the user's code. */
  startRuntime?(): void;
  /** Carries out `Command.Construct`, for a kind with `constructsActors`. */
  construct?(): void;
  /** Called when a snapshot has been restored completely. It must not write to the guest's memory. */
  restored?(): void;
  /** Called when a call from the mailbox has failed, and no frame of the guest is left on the stack. */
  afterFailure?(): void;
  /**
   * Called when an import's handler calls into the suspended guest. Gives a function to run when that call has
   * ended, whether or not it succeeded.
   */
  enterNestedCall?(): () => void;
  /** The heap from which the host allocates if the guest exports no allocator. */
  readonly heap?: HostHeap | undefined;
  /** Whether the built-in's programs begin at `_start`, which runs their static constructors itself. */
  readonly startRunsConstructors?: boolean;
  /** Runs the program and gives its exit code, if this toolchain has a way of its own. */
  run?(): number;
  /** Carries out `Command.CallWithValues`, which the parent's part of the kind has encoded. Gives plain values. */
  callWithValues?(func: number, values: readonly unknown[]): unknown[];
}

/** An allocator that the guest exports. */
export interface GuestAllocator extends Allocator, Saveable {
  /** Frees a block. `size` is needed if the guest, and not the host, allocated it. */
  free(pointer: number, size?: number): void;
  /** Stops tracking a block, because the guest has taken it over and will free it. */
  forget?(pointer: number): void;
  /** Whether the toolchain's functions take over a pointer and length that they are given. */
  readonly takesSlices?: boolean;
  /**
   * Whether the allocator was found by a naming convention alone. The first release ran a built-in's heap for such a
   * guest.
   */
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
