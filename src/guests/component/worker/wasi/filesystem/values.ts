import { createHash } from 'node:crypto';
import { FileType, type NewTime, type Status } from '../../../../../protocol/host-io/files.js';
import { type Datetime, fromDatetime, toDatetime } from '../clocks.js';
import { failWith, type Variant } from '../context.js';
import { DescriptorFlag } from '../resources.js';

/* Converts between the values of `wasi:filesystem` and those of the host I/O interface. */

const ERROR_CODES: Readonly<Record<string, string>> = {
  EACCES: 'access',
  EAGAIN: 'would-block',
  EBADF: 'bad-descriptor',
  EBUSY: 'busy',
  EDQUOT: 'quota',
  EEXIST: 'exist',
  EFBIG: 'file-too-large',
  EILSEQ: 'illegal-byte-sequence',
  EINTR: 'interrupted',
  EINVAL: 'invalid',
  EISDIR: 'is-directory',
  ELOOP: 'loop',
  // WASI 0.2 has no code for too many open files.
  EMFILE: 'quota',
  EMLINK: 'too-many-links',
  ENAMETOOLONG: 'name-too-long',
  ENODEV: 'no-device',
  ENOENT: 'no-entry',
  ENOMEM: 'insufficient-memory',
  ENOSPC: 'insufficient-space',
  ENOTCAPABLE: 'not-permitted',
  ENOTDIR: 'not-directory',
  ENOTEMPTY: 'not-empty',
  ENOTSUP: 'unsupported',
  ENXIO: 'no-such-device',
  EOVERFLOW: 'overflow',
  EPERM: 'not-permitted',
  EPIPE: 'pipe',
  EROFS: 'read-only',
  ESPIPE: 'invalid-seek',
  ETXTBSY: 'text-file-busy',
  EXDEV: 'cross-device',
};

export const toErrorCode = (errno: string): string => ERROR_CODES[errno] ?? 'io';

const TYPE_NAMES: Readonly<Record<number, string>> = {
  [FileType.BlockDevice]: 'block-device',
  [FileType.CharacterDevice]: 'character-device',
  [FileType.Folder]: 'directory',
  [FileType.File]: 'regular-file',
  [FileType.Socket]: 'socket',
  [FileType.Symlink]: 'symbolic-link',
};

export const toTypeName = (type: number): string => TYPE_NAMES[type] ?? 'unknown';

export type Flags = Readonly<Record<string, boolean>>;

export const toFlags = (bits: number): Flags =>
  Object.fromEntries(Object.entries(DescriptorFlag).map(([name, bit]) => [name, (bits & bit) !== 0]));

export const fromFlags = (flags: Flags): number =>
  Object.entries(DescriptorFlag).reduce((bits, [name, bit]) => (flags[name] ? bits | bit : bits), 0);

/** Converts a position in a file, or a file's size. Fails with EINVAL if it is out of range. */
export const toPosition = (value: bigint): number =>
  BigInt.asUintN(53, value) === value ? Number(value) : failWith('EINVAL');

export const toNewTime = ({ tag, val }: Variant<Datetime>): NewTime =>
  val ? fromDatetime(val) : tag === 'now' ? 'now' : 'keep';

export const toStat = ([, , type, linkCount, size, accessed, modified, changed]: Status) => ({
  type: toTypeName(type),
  linkCount,
  size,
  dataAccessTimestamp: toDatetime(accessed),
  dataModificationTimestamp: toDatetime(modified),
  statusChangeTimestamp: toDatetime(changed),
});

/** C libraries use this hash as the inode number, so it depends on which file it is and not on its contents. */
export function toMetadataHash([device, inode]: Status) {
  const hash = createHash('sha256').update(`${device}:${inode}`).digest();
  return { lower: hash.readBigUInt64LE(0), upper: hash.readBigUInt64LE(8) };
}
