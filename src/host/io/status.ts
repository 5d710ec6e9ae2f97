import type { BigIntStats } from 'node:fs';
import { FileType, type NewTime, type Status } from '../../protocol/host-io/files.js';

const MAX_REMEMBERED = 1024;

export function typeOf(stats: BigIntStats): number {
  if (stats.isFile()) return FileType.File;
  if (stats.isDirectory()) return FileType.Folder;
  if (stats.isSymbolicLink()) return FileType.Symlink;
  if (stats.isCharacterDevice()) return FileType.CharacterDevice;
  if (stats.isBlockDevice()) return FileType.BlockDevice;
  return stats.isSocket() ? FileType.Socket : FileType.Unknown;
}

type TimePair = readonly [accessed: bigint, modified: bigint];

const keyOf = ({ dev, ino }: BigIntStats): string => `${dev}:${ino}`;
const timesOf = ({ atimeNs, mtimeNs }: BigIntStats): TimePair => [atimeNs, mtimeNs];
const since1970 = (time: bigint): bigint => (time < 0n ? 0n : time);
/**
 * Converts nanoseconds to seconds. It aims at the middle of the microsecond, as a double may fall to either
 * side of its start.
 */
const toSeconds = (time: bigint): number => (Number(time / 1000n) + 0.5) / 1e6;

/**
 * Reads and sets the times of files. WASI sets them in nanoseconds and separately, while Node sets both, in
 * microseconds. So the exact time that a guest has set is remembered, and is reported for as long as the file
 * has the rounded time.
 */
export class Times {
  readonly #set = new Map<string, { stored: TimePair; exact: TimePair }>();

  statusOf(stats: BigIntStats): Status {
    const { dev, ino, nlink, size, ctimeNs } = stats;
    return [dev, ino, typeOf(stats), nlink, size, ...this.#read(stats), since1970(ctimeNs)];
  }

  set(
    stat: () => BigIntStats,
    write: (accessed: number, modified: number) => void,
    accessed: NewTime,
    modified: NewTime,
  ): void {
    const before = this.#read(stat());
    const now = BigInt(Date.now()) * 1_000_000n;
    const choose = (time: NewTime, old: bigint) => (time === 'keep' ? old : time === 'now' ? now : time);
    const exact: TimePair = [choose(accessed, before[0]), choose(modified, before[1])];
    write(toSeconds(exact[0]), toSeconds(exact[1]));
    const after = stat();
    this.#set.delete(keyOf(after));
    this.#set.set(keyOf(after), { stored: timesOf(after), exact });
    if (this.#set.size > MAX_REMEMBERED) this.#set.delete(this.#set.keys().next().value as string);
  }

  #read(stats: BigIntStats): TimePair {
    const known = this.#set.get(keyOf(stats));
    const read = (which: 0 | 1) => {
      const stored = timesOf(stats)[which];
      if (known?.stored[which] !== stored) return since1970(stored);
      // A larger difference is the file system's own limit, which is not hidden.
      return Math.abs(Number(known.exact[which] - stored)) < 2000 ? known.exact[which] : since1970(stored);
    };
    return [read(0), read(1)];
  }
}
