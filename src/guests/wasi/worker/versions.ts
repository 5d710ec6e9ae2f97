import type { Status } from '../../../protocol/host-io/files.js';

/** All that differs between the versions of WASI. Their rights, flags and error numbers are the same. */
export interface WasiVersion {
  /** The origin of a seek, by the number of its `whence`. */
  readonly origins: readonly ('start' | 'current' | 'end')[];
  /** The size of a `filestat`. */
  readonly statusBytes: number;
  writeStatus(to: Buffer, status: Status): void;
  readonly subscriptionBytes: number;
  /** Where in a subscription to a clock its id lies. The timeout, precision and flags follow, 8 bytes apart. */
  readonly clockOffset: number;
}

function writeFields(to: Buffer, fields: readonly (number | bigint)[]): void {
  for (const [index, field] of fields.entries())
    to.writeBigUInt64LE(BigInt.asUintN(64, BigInt(field)), index * 8);
}

export const PREVIEW_1: WasiVersion = {
  origins: ['start', 'current', 'end'],
  statusBytes: 64,
  writeStatus: writeFields,
  subscriptionBytes: 48,
  clockOffset: 16,
};

export const UNSTABLE: WasiVersion = {
  origins: ['current', 'end', 'start'],
  statusBytes: 56,
  // The number of links has 32 bits, and shares a field with the type.
  writeStatus: (to, [device, inode, type, links, ...rest]) =>
    writeFields(to, [device, inode, BigInt(type) | (links << 32n), ...rest]),
  // A subscription to a clock begins with an identifier, which nothing reads.
  subscriptionBytes: 56,
  clockOffset: 24,
};
