import type { GlobalType, Import, Signature } from '../../protocol/layout.js';
import type { Value } from '../../protocol/values.js';
import type { Guest, GuestFunction } from '../guest.js';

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
  abandon?(): void;
  /** A handler is calling into the suspended guest. Gives what to do when that call has ended, however it did. */
  nest?(): () => void;
  /** Serves a guest that exports no allocator. */
  readonly heap?: HostHeap | undefined;
  /** Runs the program and gives its exit code, if this toolchain has a way of its own. */
  run?(): number;
  /** Calls an export with JavaScript values, if this toolchain has them. */
  callWithTokens?(func: number, tokens: readonly unknown[]): unknown[];
}

/** Called before the instance exists: until `attach`, a guest has only its `layout`, `setup` and `host`. */
export type BuiltinFactory = (guest: Guest) => Builtin;
