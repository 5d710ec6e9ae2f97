import { isUtf8 } from 'node:buffer';
import type { FileOps } from '../../../protocol/host-io/files.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { MAX_PATH_BYTES } from '../../common/worker/wasi.js';
import { failWith } from './abi.js';
import type { WasiState } from './state.js';
import type { WasiVersion } from './versions.js';

/**
 * The argument types for a string with a letter for each parameter: `i` has 32 bits, `j` 64, and `p` is a pointer or
 * a size. All arrive unsigned.
 */
type Args<Letters> = Letters extends `${infer First}${infer Rest}`
  ? [First extends 'j' ? bigint : number, ...Args<Rest>]
  : [];

export interface Syscall {
  readonly params: string;
  /** Does the call. It returns on success, and otherwise calls `failWith`. */
  readonly run: (context: SyscallContext, ...args: never) => void;
}

export const syscall = <Letters extends string>(
  params: Letters,
  run: (context: SyscallContext, ...args: Args<Letters>) => void,
): Syscall => ({ params, run });

/**
 * What a system call works with. A call gets the memory for its results before it has any effect, so that EFAULT
 * means that nothing happened.
 */
export class SyscallContext {
  readonly guest: GuestInstance;
  readonly state: WasiState;
  /** The bytes in a pointer or a size. */
  readonly word: 4 | 8;
  readonly version: WasiVersion;

  constructor(guest: GuestInstance, state: WasiState, word: 4 | 8, version: WasiVersion) {
    this.version = version;
    this.guest = guest;
    this.state = state;
    this.word = word;
  }

  bytes(pointer: number, length: number): Buffer {
    const { buffer } = this.guest.memory;
    return pointer + length <= buffer.byteLength ? Buffer.from(buffer, pointer, length) : failWith('EFAULT');
  }

  readWord(from: Buffer, offset: number): number {
    return this.word === 4 ? from.readUInt32LE(offset) : Number(from.readBigUInt64LE(offset));
  }

  writeWord(to: Buffer, value: number, offset = 0): void {
    if (this.word === 4) to.writeUInt32LE(value, offset);
    else to.writeBigUInt64LE(BigInt(value), offset);
  }

  path(pointer: number, length: number): string {
    if (length > MAX_PATH_BYTES) failWith('ENAMETOOLONG');
    const bytes = this.bytes(pointer, length);
    this.guest.chargeBytes(length);
    if (length === 0) failWith('ENOENT');
    if (bytes.includes(0)) failWith('EINVAL');
    return isUtf8(bytes) ? bytes.toString() : failWith('EILSEQ');
  }

  /** Asks the parent for a file operation, and fails with its errno if there is one. */
  files<Op extends keyof FileOps>(op: Op, ...args: Parameters<FileOps[Op]>): ReturnType<FileOps[Op]> {
    const [errno, ...results] = this.guest.host.io<keyof FileOps>(op, ...args);
    return errno === '' ? (results as ReturnType<FileOps[Op]>) : failWith(errno);
  }
}
