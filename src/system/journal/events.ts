import { crc32 } from 'node:zlib';

/**
 * The kinds of event, which record what passed between host and guest in one journal entry. The numbers are a
 * stored format.
 */
export const EventTag = {
  /** A command was sent to the guest. Values: command, index, fuel, and then the command's own values. */
  Sent: 1,
  /** The command succeeded. Value: the fingerprint of its results. */
  Done: 2,
  /** The command failed. Value: the error code. */
  Failed: 3,
  /**
   * The guest called an import with effects. Values: the function's index, and the fingerprint of its
   * arguments.
   */
  Import: 4,
  /** The import returned. Values: its results. */
  Answer: 5,
  /** The import failed, and the guest was unwound. */
  Unwind: 6,
  /**
   * The host's globals changed. Values: how many pure imports the entry has called so far, and then the
   * changes.
   */
  Globals: 7,
  /** A pure import returned. Values: its results. */
  PureAnswer: 8,
  /** A pure import failed. */
  PureUnwind: 9,
} as const;

export type JournalEvent = readonly [tag: number, ...rest: unknown[]];

const float = new DataView(new ArrayBuffer(8));
const mix = (hash: number, word: number): number => {
  const product = Math.imul(hash ^ word, 0x01000193);
  return product ^ (product >>> 15);
};

/**
 * A 32-bit hash of values that the guest produced. Replay only has to compare those, so the journal stores
 * this in their place. The hash is a stored format.
 */
export function fingerprint(values: readonly unknown[]): number {
  let hash = values.length;
  for (const value of values) {
    if (typeof value === 'string' || value instanceof Uint8Array) hash = mix(hash, crc32(value));
    else if (Array.isArray(value)) hash = mix(hash, fingerprint(value));
    // Processors differ in the bits of a NaN.
    else if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isNaN(value))) {
      if (typeof value === 'bigint') float.setBigInt64(0, value);
      else float.setFloat64(0, value);
      hash = mix(mix(hash, float.getInt32(0)), float.getInt32(4));
    } else hash = mix(hash, 1);
  }
  return hash;
}
