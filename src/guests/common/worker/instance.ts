import type { ActorError } from '../../../protocol/errors.js';
import type { HostIoOp, HostIoOps } from '../../../protocol/host-io/operations.js';
import type { ExternKind, Layout, MemoryType } from '../../../protocol/layout.js';
import type { Setup } from '../../../protocol/setup.js';
import type { Value } from '../../../protocol/values.js';
import type { Builtin, GuestAllocator, GuestFunction } from './builtin.js';

/* All that the worker's part of a kind sees of the thread that it runs in. `src/worker` implements these interfaces. */

/** How a guest reaches the parent. */
export interface Host {
  /** Raises an import on the parent, and blocks until its handler has answered. */
  callImport(func: number, args: readonly unknown[]): unknown[];
  /** Does host I/O, which is the only way to the outside world. Blocks until the parent answers. */
  io<Op extends HostIoOp>(op: Op, ...args: Parameters<HostIoOps[Op]>): ReturnType<HostIoOps[Op]>;
  /** Ends the running command with `error`. The guest cannot catch it. */
  fail(error: ActorError): never;
  /** Runs guest code that cleans up after a failed call, on a little fuel of its own. */
  cleanUp(work: () => void): void;
}

/** A guest's memory, checked against its present size. A guest without a memory has zero bytes. */
export interface LinearMemory {
  readonly type: MemoryType | undefined;
  readonly buffer: ArrayBuffer;
  readonly size: number;
  /** A view of some bytes, or an `out_of_bounds` error. It is valid until guest code runs, since growth detaches it. */
  view(offset: number, length: number): Uint8Array;
  /** A view of the bytes from `pointer` up to the first NUL. */
  terminated(pointer: number): Uint8Array;
  /** Grows to at least `bytes`, and says whether it could. */
  growTo(bytes: number): boolean;
}

/** One WebAssembly instance. Functions, globals and tags go by their indices in `layout`. */
export interface GuestInstance {
  readonly layout: Layout;
  readonly setup: Setup;
  readonly host: Host;
  /** The instance's built-ins by their names, in the order of the registry. */
  readonly builtins: ReadonlyMap<string, Builtin>;

  /** The memory that pointers refer to. */
  readonly memory: LinearMemory;
  /** The bytes left under a cap that several memories share. */
  readonly room: number;
  /** The guest's own allocator, if it exports one. */
  readonly allocator: GuestAllocator | undefined;
  /** The pointer of the stack that the guest keeps in its memory, if it has one. */
  readonly stackPointer: WebAssembly.Global | undefined;
  /** The time in nanoseconds. The monotonic clock never goes back, even after a move to another machine. */
  readonly clock: { read(which: 'wall' | 'monotonic'): bigint };

  /** The fuel left, in a metered program. */
  readonly fuelCounter: WebAssembly.Global | undefined;
  /** Takes fuel for work that a built-in is about to do for the guest. Ends the call if there is too little. */
  charge(fuel: number): void;
  /** Takes fuel for handling so many bytes in bulk, at the price of `memory.copy`. */
  chargeBytes(bytes: number): void;

  /** The index of the first of `names` that the module exports. */
  find(kind: ExternKind, ...names: string[]): number | undefined;
  global(index: number): WebAssembly.Global;
  /** An exported tag, as a `WebAssembly.Tag`. */
  tag(index: number): unknown;
  /** An exported function. */
  func(index: number): GuestFunction;
  /** The function that a function pointer refers to. Its `name` is its index. */
  funcAt(position: number): GuestFunction;
  /** In a program of several core instances, the function that one of them exports under `name`. */
  linkedFunction(instance: number, name: string): GuestFunction;
  /** In a program of several core instances, the memory that one of them exports under `name`. */
  linkedMemory(instance: number, name: string): LinearMemory;
  /** Calls into the guest, and gives its results as a list. If the call fails, the stack pointer is put back. */
  invoke(func: GuestFunction, args: readonly unknown[]): Value[];
  /** Invokes an exported function that a user has asked for, and keeps track of whether `_start` has run. */
  callExport(func: number, args: readonly unknown[]): Value[];
  /** A value as it may pass into or out of this guest: a deterministic one exchanges only the canonical NaN. */
  atBoundary<T>(value: T): T;
  /** The error to report for something that was thrown, with the guest's stack in its message. */
  failureOf(thrown: unknown): ActorError;
}

/**
 * The default export of a kind's `worker/index.ts`. It is called before the instance exists: until `attach`, it may
 * use only `layout`, `setup`, `host`, `allocator` and `find`.
 */
export type BuiltinFactory = (guest: GuestInstance) => Builtin;
