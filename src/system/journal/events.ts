import { crc32 } from 'node:zlib';
import { Command } from '../../protocol/messages.js';

/** What passed between host and guest in one entry, in order. The numbers are a stored format. */
export const EventTag = {
  /** command, index, fuel, ...values */
  Sent: 1,
  /** fingerprint of the results */
  Done: 2,
  /** code */
  Failed: 3,
  /** function, fingerprint of the arguments */
  Import: 4,
  /** ...values */
  Answer: 5,
  Unwind: 6,
  /** how many pure imports the entry has had, ...changes */
  Globals: 7,
  /** ...values that a pure import gave */
  PureAnswer: 8,
  /** A pure import failed. */
  PureUnwind: 9,
} as const;

export type JournalEvent = readonly [tag: number, ...rest: unknown[]];

export function onlyReads(command: Command): boolean {
  switch (command) {
    case Command.GetGlobal:
    case Command.Size:
    case Command.Read:
    case Command.ReadTerminated:
    case Command.Serialize:
    case Command.Snapshot:
      return true;
    default:
      return false;
  }
}

const float = new DataView(new ArrayBuffer(8));
const mix = (hash: number, word: number): number => {
  const product = Math.imul(hash ^ word, 0x01000193);
  return product ^ (product >>> 15);
};

/** Stands for what the guest sent, which replay need only compare. It is a stored format too. */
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
