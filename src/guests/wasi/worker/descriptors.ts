import { FileType, type NewTime } from '../../../protocol/host-io/files.js';
import { MAX_ENTRIES_AT_ONCE } from '../../common/worker/wasi.js';
import { FdFlag, failWith, Right, toPosition } from './abi.js';
import { type SyscallContext, syscall } from './context.js';
import type { Descriptor } from './state.js';

const ENTRY_BYTES = 24;
const LAST_ADVICE = 5;

/**
 * Decodes the times to set on a file. `flags` has two bits for each time: one to take the given time, and one to
 * take the present.
 */
export function newTimes(accessed: bigint, modified: bigint, flags: number): [NewTime, NewTime] {
  const choose = (given: bigint, bits: number) =>
    (['keep', given, 'now'] as const)[bits] ?? failWith('EINVAL');
  return [choose(accessed, flags & 3), choose(modified, flags >>> 2)];
}

function typeOf({ guest }: SyscallContext, { kind, handle }: Descriptor): number {
  if (kind !== 'stream') return kind === 'file' ? FileType.File : FileType.Folder;
  // C buffers output to anything but a terminal until exit, which a library never reaches. So a library is told that
  // it has a terminal.
  const byLines = handle === 1 && guest.find('function', '_start') === undefined;
  const terminal = byLines || guest.host.io('isTerminal', handle as 0 | 1 | 2)[0];
  return terminal ? FileType.CharacterDevice : FileType.Unknown;
}

function release(context: SyscallContext, { kind, handle }: Descriptor): void {
  if (kind === 'file' || kind === 'folder') context.files('close', handle);
}

function preopenName({ state }: SyscallContext, fd: number): Buffer {
  const { kind, path } = state.get(fd);
  return kind === 'preopen' ? Buffer.from(path) : failWith('EBADF');
}

const sync = (right: number) =>
  syscall('i', (context, fd) => {
    if (context.state.get(fd).kind === 'stream') failWith('EINVAL');
    context.files('sync', context.state.get(fd, right).handle);
  });

/** The system calls that inspect, change and close descriptors. */
export const descriptorCalls = {
  fd_close: syscall('i', (context, fd) => {
    const closed = context.state.get(fd);
    context.state.descriptors.delete(fd);
    release(context, closed);
  }),
  fd_renumber: syscall('ii', (context, from, to) => {
    const { state } = context;
    const [moved, closed] = [state.get(from), state.get(to)];
    if (from === to) return;
    state.descriptors.set(to, moved).delete(from);
    release(context, closed);
  }),
  fd_prestat_get: syscall('ip', (context, fd, resultAt) => {
    const { length } = preopenName(context, fd);
    context.writeWord(context.bytes(resultAt, 2 * context.word).fill(0), length, context.word);
  }),
  fd_prestat_dir_name: syscall('ipp', (context, fd, pointer, length) => {
    const name = preopenName(context, fd);
    if (name.length > length) failWith('ENAMETOOLONG');
    name.copy(context.bytes(pointer, name.length));
  }),
  fd_fdstat_get: syscall('ip', (context, fd, resultAt) => {
    const descriptor = context.state.get(fd);
    const result = context.bytes(resultAt, 24).fill(0);
    result.writeUInt8(typeOf(context, descriptor));
    result.writeUInt16LE(descriptor.flags & FdFlag.All, 2);
    result.writeInt32LE(descriptor.rights | 0, 8);
    result.writeInt32LE(descriptor.inheriting | 0, 16);
  }),
  fd_fdstat_set_flags: syscall('ii', ({ state }, fd, flags) => {
    state.get(fd, Right.SetFlags).flags = flags > FdFlag.All ? failWith('EINVAL') : flags;
  }),
  fd_fdstat_set_rights: syscall('ijj', ({ state }, fd, rights, inheriting) => {
    const descriptor = state.get(fd);
    if (rights & ~BigInt(descriptor.rights) || inheriting & ~BigInt(descriptor.inheriting))
      failWith('ENOTCAPABLE');
    descriptor.rights = Number(rights);
    descriptor.inheriting = Number(inheriting);
  }),
  fd_filestat_get: syscall('ip', (context, fd, resultAt) => {
    const descriptor = context.state.get(fd, Right.Stat);
    const result = context.bytes(resultAt, context.version.statusBytes);
    if (descriptor.kind === 'stream') result.fill(0).writeUInt8(typeOf(context, descriptor), 16);
    else context.version.writeStatus(result, context.files('stat', descriptor.handle, '', 0));
  }),
  fd_filestat_set_size: syscall('ij', (context, fd, size) => {
    context.files('resize', context.state.file(fd, Right.Resize).handle, toPosition(size), 'exactly');
  }),
  fd_filestat_set_times: syscall('ijji', (context, fd, ...times) => {
    context.files('setTimes', context.state.get(fd, Right.SetTimes).handle, '', 0, ...newTimes(...times));
  }),
  fd_allocate: syscall('ijj', (context, fd, position, length) => {
    const { handle } = context.state.file(fd, Right.Allocate);
    context.files('resize', handle, toPosition(position + length), 'at least');
  }),
  // Advice may be ignored.
  fd_advise: syscall('ijji', ({ state }, fd, _position, _length, advice) => {
    state.file(fd, Right.Advise);
    if (advice > LAST_ADVICE) failWith('EINVAL');
  }),
  fd_datasync: sync(Right.Datasync),
  fd_sync: sync(Right.Sync),
  fd_readdir: syscall('ippjp', (context, fd, pointer, length, cookie, resultAt) => {
    const { handle } = context.state.folder(fd, Right.List);
    const [target, result] = [context.bytes(pointer, length), context.bytes(resultAt, context.word)];
    let [next, used] = [toPosition(cookie), 0];
    // The last entry may be cut off: a full buffer is how the guest knows that there are more.
    while (used < length) {
      const max = Math.min(Math.ceil((length - used) / ENTRY_BYTES), MAX_ENTRIES_AT_ONCE);
      const [entries] = context.files('list', handle, next, max);
      for (const [name, inode, type] of entries) {
        const entry = Buffer.alloc(ENTRY_BYTES + Buffer.byteLength(name));
        context.guest.chargeBytes(entry.length);
        entry.writeBigUInt64LE(BigInt(++next));
        entry.writeBigUInt64LE(BigInt.asUintN(64, inode), 8);
        entry.writeUInt32LE(entry.write(name, ENTRY_BYTES), 16);
        entry.writeUInt8(type, 20);
        used += entry.copy(target, used);
      }
      if (entries.length < max) break;
    }
    context.writeWord(result, used);
  }),
};
