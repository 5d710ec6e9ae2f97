import { FileType, type Follow, Open } from '../../../protocol/host-io/files.js';
import { pathBeneath } from '../../common/worker/wasi.js';
import { FdFlag, FILE_RIGHTS, FOLDER_RIGHTS, failWith, Right, toRights, WRITE_RIGHTS } from './abi.js';
import { type SyscallContext, syscall } from './context.js';
import { newTimes } from './descriptors.js';

const ALL_OFLAGS = Open.Create | Open.Folder | Open.Exclusive | Open.Truncate;

const follows = (lookup: number): Follow => (lookup & 1 ? 1 : 0);

/** Gives the handle of the folder that a path starts from, and the path. */
const resolvePath = (context: SyscallContext, right: number, fd: number, pointer: number, length: number) =>
  [context.state.folder(fd, right).handle, context.path(pointer, length)] as const;

const onEntry = (op: 'makeFolder' | 'removeFolder' | 'unlink', right: number) =>
  syscall('ipp', (context, ...path) => void context.files(op, ...resolvePath(context, right, ...path)));

/** The system calls that take a path. */
export const pathCalls = {
  path_open: syscall(
    'iippijjip',
    (context, fd, lookup, pointer, length, oflags, asked, _inheriting, flags, resultAt) => {
      const needs =
        (oflags & Open.Create ? Right.CreateFile : 0) | (oflags & Open.Truncate ? Right.PathResize : 0);
      const folder = context.state.folder(fd, Right.Open | needs);
      const [path, result] = [context.path(pointer, length), context.bytes(resultAt, 4)];
      if (oflags > ALL_OFLAGS || flags > FdFlag.All) failWith('EINVAL');
      // Toolchains disagree on which lesser rights to ask for, so only reading and writing must be asked for.
      const access = toRights(asked) & (Right.Read | Right.Write);
      const { inheriting } = folder;
      if (access & ~inheriting) failWith('ENOTCAPABLE');
      const [reads, writes] = [access & Right.Read, access & Right.Write];
      const how =
        oflags | (reads && Open.Read) | (writes && Open.Write) | (flags & FdFlag.Append && Open.Append);
      const [handle, type] = context.files('open', folder.handle, path, follows(lookup), how);
      const isFile = type === FileType.File;
      const withheld = (reads ? 0 : Right.Read) | (writes ? 0 : WRITE_RIGHTS);
      const opened = context.state.add({
        kind: isFile ? 'file' : 'folder',
        handle,
        path: pathBeneath(folder.path, path),
        rights: inheriting & (isFile ? FILE_RIGHTS & ~withheld : FOLDER_RIGHTS),
        inheriting: isFile ? 0 : inheriting,
        flags,
        position: 0,
      });
      result.writeUInt32LE(opened);
    },
  ),
  path_create_directory: onEntry('makeFolder', Right.CreateFolder),
  path_remove_directory: onEntry('removeFolder', Right.RemoveFolder),
  path_unlink_file: onEntry('unlink', Right.Unlink),
  path_filestat_get: syscall('iippp', (context, fd, lookup, pointer, length, resultAt) => {
    const path = resolvePath(context, Right.PathStat, fd, pointer, length);
    const result = context.bytes(resultAt, context.version.statusBytes);
    context.version.writeStatus(result, context.files('stat', ...path, follows(lookup)));
  }),
  path_filestat_set_times: syscall('iippjji', (context, fd, lookup, pointer, length, ...times) => {
    const path = resolvePath(context, Right.PathSetTimes, fd, pointer, length);
    context.files('setTimes', ...path, follows(lookup), ...newTimes(...times));
  }),
  path_link: syscall('iippipp', (context, fd, lookup, pointer, length, ...target) => {
    const source = resolvePath(context, Right.LinkSource, fd, pointer, length);
    context.files('link', ...source, follows(lookup), ...resolvePath(context, Right.LinkTarget, ...target));
  }),
  path_rename: syscall('ippipp', (context, fd, pointer, length, ...target) => {
    const source = resolvePath(context, Right.RenameSource, fd, pointer, length);
    context.files('rename', ...source, ...resolvePath(context, Right.RenameTarget, ...target));
  }),
  path_symlink: syscall('ppipp', (context, pointer, length, ...path) => {
    context.files('symlink', context.path(pointer, length), ...resolvePath(context, Right.Symlink, ...path));
  }),
  path_readlink: syscall('ippppp', (context, fd, pointer, length, targetAt, room, resultAt) => {
    const path = resolvePath(context, Right.ReadLink, fd, pointer, length);
    const [target, result] = [context.bytes(targetAt, room), context.bytes(resultAt, context.word)];
    context.writeWord(result, Buffer.from(context.files('readLink', ...path)[0]).copy(target));
  }),
};
