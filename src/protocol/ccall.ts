import type { Layout, Signature } from './layout.js';

/* How the parent describes a `ccall` to the worker. Journals store these codes, so each must keep its meaning. */

/** How an argument that travels as bytes reaches the guest. There is one letter for each wasm parameter. */
export const Passing = {
  /** A number as it is, and bytes by a pointer that is valid during the call. */
  Plain: 'p',
  /** Bytes by a pointer, with their length in the next parameter. */
  Slice: 's',
  /** UTF-16, as one of AssemblyScript's own strings. */
  AsString: 'a',
  /** The pointer to room for the result's pointer and length. */
  ReturnArea: 'r',
} as const;
export type Passing = (typeof Passing)[keyof typeof Passing];

/** How the result is read. All but `Plain` give bytes, or nothing for a null pointer. */
export const Reading = {
  /** The results as they are. */
  Plain: 0,
  /** A pointer to bytes that end with a NUL. */
  Terminated: 1,
  /** A pointer and a length, as two results. */
  Pair: 2,
  /** One i64, with the pointer in its upper half and the length in its lower. */
  Packed: 3,
  /** A pointer to a pointer and a length. */
  Indirect: 4,
  /** A pointer and a length in the return area. */
  ReturnArea: 5,
  /** One of AssemblyScript's own strings. */
  AsString: 6,
} as const;
export type Reading = (typeof Reading)[keyof typeof Reading];

/** Whether a result of text or bytes is `Reading.Packed`. In a 64-bit memory, an i64 is only a pointer. */
export const isPackedSlice = ({ results }: Signature, { memories }: Layout): boolean =>
  results.length === 1 && results[0] === 'i64' && !memories[0]?.is64;
