/**
 * What a global or a table slot holds: nothing, a function by its index, or the bits of a number in 64-bit
 * lanes (two for a v128, else one).
 */
export type CapturedValue = null | number | readonly bigint[];

export interface CapturedMemory {
  readonly pages: number;
  /**
   * The offset and length of each range that is not zero, as a flat list. The ranges' bytes are sent
   * separately, concatenated.
   */
  readonly runs: readonly number[];
}

/** A table's slots, run-length encoded, so that a large table is cheap to send between threads and to store. */
export interface CapturedTable {
  readonly index: number;
  /** The number of slots. */
  readonly length: number;
  /** The values that the slots hold. */
  readonly values: readonly CapturedValue[];
  /** Which slots hold which of `values`, as `table-slots.ts` encodes it. */
  readonly runs: Uint8Array;
}

/** All the mutable state of an instance, except the bytes of its memories. */
export interface Capture {
  readonly memories: readonly CapturedMemory[];
  /** The mutable globals, in order. */
  readonly globals: readonly CapturedValue[];
  /** The tables that code can change. */
  readonly tables: readonly CapturedTable[];
  /** The numbers of the dropped segments, as `Layout.hidden` counts them. */
  readonly dropped: readonly number[];
  /** What built-ins keep outside the instance, by their names. */
  readonly builtins: Readonly<Record<string, unknown>>;
}
