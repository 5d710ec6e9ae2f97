import type { CallContext } from './context.js';

export type CoreType = 'i32' | 'i64' | 'f32' | 'f64';

/** An i64 is a bigint, and the other types are numbers. An i32 may come with either sign. */
export type CoreValue = number | bigint;

/** Parameters that flatten to more core values than this are passed in memory. */
export const MAX_FLAT_PARAMS = 16;

/**
 * How the values of one type cross the boundary of a component instance: through its memory (`load` and `store`), or
 * flattened to core values (`lift` and `lower`). On the other side they have their JavaScript form, except that a
 * resource is its representation. It holds no state, so all instances in a thread share it.
 */
export interface ValueAbi {
  readonly size: number;
  readonly alignment: number;
  /** The core types that a value flattens to, or `undefined` if there are over `MAX_FLAT_PARAMS` of them. */
  readonly flat: readonly CoreType[] | undefined;
  /** The caller has checked the value's own bytes for alignment and bounds. */
  load(context: CallContext, pointer: number): unknown;
  /** The caller has checked the value against its type, and its place for alignment and bounds. */
  store(context: CallContext, pointer: number, value: unknown): void;
  /** Reads the value whose core values start at position `at`. */
  lift(context: CallContext, core: readonly CoreValue[], at: number): unknown;
  /** Appends the value's core values. */
  lower(context: CallContext, core: CoreValue[], value: unknown): void;
}

/** This avoids bit operators, since the size of a type can exceed 32 bits. */
export const alignUp = (offset: number, alignment: number): number =>
  Math.ceil(offset / alignment) * alignment;

export const unsignedAt = (core: readonly CoreValue[], at: number): number => (core[at] as number) >>> 0;
