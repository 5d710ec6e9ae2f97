import { CHUNK_BYTES } from '../../common/worker/wasi.js';
import { FdFlag, failWith, Right, SyscallFailure, toPosition } from './abi.js';
import { type SyscallContext, syscall } from './context.js';
import type { Descriptor } from './state.js';

const MAX_VECTORS = 1024;
/** The most bytes in one read or write. A longer one is cut short, as POSIX allows. */
const MAX_TRANSFER_BYTES = 2 ** 30;

/** The memory that a list of iovecs names, handed out a chunk at a time. */
class Vectors {
  readonly #parts: Buffer[] = [];
  #next = 0;

  constructor(context: SyscallContext, pointer: number, count: number) {
    if (count > MAX_VECTORS) failWith('EINVAL');
    const { word } = context;
    const list = context.bytes(pointer, count * 2 * word);
    context.guest.chargeBytes(list.length);
    for (let at = 0; at < list.length; at += 2 * word) {
      const length = context.readWord(list, at + word);
      if (length > 0) this.#parts.push(context.bytes(context.readWord(list, at), length));
    }
  }

  take(): [parts: Buffer[], length: number] {
    const parts: Buffer[] = [];
    let length = 0;
    while (length < CHUNK_BYTES && this.#next < this.#parts.length) {
      const whole = this.#parts[this.#next] as Buffer;
      const part = whole.subarray(0, CHUNK_BYTES - length);
      if (part.length === whole.length) this.#next++;
      else this.#parts[this.#next] = whole.subarray(part.length);
      parts.push(part);
      length += part.length;
    }
    return [parts, length];
  }
}

/** Moves one chunk, and says how many of its bytes it moved. */
type TransferStep = (parts: Buffer[], length: number) => number;

/**
 * Reads or writes a list of iovecs a chunk at a time, and stores the number of bytes moved. With `once`, it stops
 * after one chunk.
 */
function transfer(
  context: SyscallContext,
  pointer: number,
  count: number,
  resultAt: number,
  step: TransferStep,
  once = false,
): void {
  const result = context.bytes(resultAt, context.word);
  const vectors = new Vectors(context, pointer, count);
  let total = 0;
  try {
    while (total < MAX_TRANSFER_BYTES) {
      const [parts, length] = vectors.take();
      if (length === 0) break;
      // Fuel is taken ahead of the step, so that running out of it loses no input.
      context.guest.chargeBytes(length);
      const moved = step(parts, length);
      total += moved;
      if (once || moved < length) break;
    }
  } catch (thrown) {
    // The bytes that were moved are reported as a success. The next call meets the error again.
    if (total === 0 || !(thrown instanceof SyscallFailure)) throw thrown;
  }
  context.writeWord(result, total);
}

function scatter(bytes: Uint8Array, parts: Buffer[]): number {
  let at = 0;
  for (const part of parts) {
    part.set(bytes.subarray(at, at + part.length));
    at += part.length;
  }
  return bytes.length;
}

const gather = (parts: Buffer[]): Buffer =>
  parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);

function fromStdin({ guest: { host }, state }: SyscallContext, { flags }: Descriptor): TransferStep {
  return (parts, length) => {
    if (flags & FdFlag.Nonblock && host.io('readable', state.stdinOffset, 0)[0] < 0) failWith('EAGAIN');
    const [bytes] = host.io('read', state.stdinOffset, length);
    state.stdinOffset += bytes.length;
    return scatter(bytes, parts);
  };
}

function toStream({ guest: { host } }: SyscallContext, { handle }: Descriptor): TransferStep {
  return (parts, length) =>
    host.io('write', handle as 1 | 2, gather(parts))[0] ? length : failWith('EPIPE');
}

function fromFile(context: SyscallContext, file: Descriptor): TransferStep {
  return (parts, length) => {
    const [bytes] = context.files('readAt', file.handle, file.position, length);
    file.position += bytes.length;
    return scatter(bytes, parts);
  };
}

function toFile(context: SyscallContext, file: Descriptor): TransferStep {
  return (parts) => {
    const position = file.flags & FdFlag.Append ? 'end' : file.position;
    const [written, end] = context.files('writeAt', file.handle, position, gather(parts));
    file.position = end;
    if (file.flags & (FdFlag.Dsync | FdFlag.Sync)) context.files('sync', file.handle);
    return written;
  };
}

/** Makes a read or write that takes a position of its own. It works on a copy of the descriptor. */
const positioned = (right: number, stepFor: typeof fromFile) =>
  syscall('ippjp', (context, fd, pointer, count, position, resultAt) => {
    const file = context.state.file(fd, right | Right.Seek);
    const copy = { ...file, position: toPosition(position), flags: file.flags & ~FdFlag.Append };
    transfer(context, pointer, count, resultAt, stepFor(context, copy));
  });

export const transferCalls = {
  fd_read: syscall('ippp', (context, fd, pointer, count, resultAt) => {
    const { state } = context;
    const isStream = state.get(fd).kind === 'stream';
    const step = isStream
      ? fromStdin(context, state.get(fd, Right.Read))
      : fromFile(context, state.file(fd, Right.Read));
    transfer(context, pointer, count, resultAt, step, isStream);
  }),
  fd_write: syscall('ippp', (context, fd, pointer, count, resultAt) => {
    const target = context.state.get(fd, Right.Write);
    transfer(
      context,
      pointer,
      count,
      resultAt,
      (target.kind === 'stream' ? toStream : toFile)(context, target),
    );
  }),
  fd_pread: positioned(Right.Read, fromFile),
  fd_pwrite: positioned(Right.Write, toFile),
  fd_seek: syscall('ijip', (context, fd, offset, whence, resultAt) => {
    const from = context.version.origins[whence];
    const file = context.state.file(fd, from === 'current' && offset === 0n ? Right.Tell : Right.Seek);
    const result = context.bytes(resultAt, 8);
    if (!from) failWith('EINVAL');
    const origin =
      from === 'start'
        ? 0n
        : from === 'current'
          ? BigInt(file.position)
          : context.files('stat', file.handle, '', 0)[4];
    file.position = toPosition(origin + BigInt.asIntN(64, offset));
    result.writeBigUInt64LE(BigInt(file.position));
  }),
  fd_tell: syscall('ip', (context, fd, resultAt) => {
    const { position } = context.state.file(fd, Right.Tell);
    context.bytes(resultAt, 8).writeBigUInt64LE(BigInt(position));
  }),
};
