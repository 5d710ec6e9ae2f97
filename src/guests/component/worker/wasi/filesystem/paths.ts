import { FileType, type Follow, type Handle, Open } from '../../../../../protocol/host-io/files.js';
import { MAX_PATH_BYTES, pathBeneath } from '../../../../common/worker/wasi.js';
import type { Datetime } from '../clocks.js';
import { failWith, type Variant, type WasiContext, type WasiFunction } from '../context.js';
import { DescriptorFlag } from '../resources.js';
import { type Flags, fromFlags, toMetadataHash, toNewTime, toStat } from './values.js';

const follows = (lookup: Flags): Follow => (lookup.symlinkFollow ? 1 : 0);

function checkPath({ guest }: WasiContext, path: string): string {
  if (typeof path !== 'string') throw new TypeError('expected a path');
  const length = Buffer.byteLength(path);
  guest.chargeBytes(length);
  if (length > MAX_PATH_BYTES) failWith('ENAMETOOLONG');
  if (length === 0) failWith('ENOENT');
  return path.includes('\0') ? failWith('EINVAL') : path;
}

/** Gives the handle of the folder that a path starts from, and the path. */
function at(context: WasiContext, descriptor: number, path: string): [Handle, string] {
  const { handle, folder } = context.resources.get(descriptor, 'descriptor');
  return folder ? [handle, checkPath(context, path)] : failWith('ENOTDIR');
}

function openAt(
  context: WasiContext,
  self: number,
  lookup: Flags,
  path: string,
  open: Flags,
  asked: Flags,
): number {
  const { resources, guest } = context;
  const [base] = at(context, self, path);
  const how =
    (open.create ? Open.Create : 0) |
    (open.directory ? Open.Folder : 0) |
    (open.exclusive ? Open.Exclusive : 0) |
    (open.truncate ? Open.Truncate : 0) |
    (asked.read ? Open.Read : 0) |
    (asked.write ? Open.Write : 0);
  const [handle, type] = context.files('open', base, path, follows(lookup), how);
  const folder = type === FileType.Folder;
  const basePath = resources.open.get(base)?.path ?? guest.setup.preopens[base] ?? '';
  resources.open.set(handle, {
    kind: folder ? 'folder' : 'file',
    path: pathBeneath(basePath, path),
    users: 0,
  });
  // The preopen alone decides whether a folder may be changed. Toolchains do not ask for that right.
  const flags = fromFlags(asked) | (folder ? DescriptorFlag.mutateDirectory : 0);
  return resources.add({ kind: 'descriptor', handle, folder, flags });
}

const statAt = (context: WasiContext, self: number, lookup: Flags, path: string) =>
  context.files('stat', ...at(context, self, path), follows(lookup));

const onEntry =
  (op: 'makeFolder' | 'removeFolder' | 'unlink') => (context: WasiContext, self: number, path: string) =>
    void context.files(op, ...at(context, self, path));

/** The methods of a descriptor that take a path. Each gives its result, or throws a `FileFailure`. */
export const pathMethods: Record<string, WasiFunction> = {
  'open-at': openAt,
  'create-directory-at': onEntry('makeFolder'),
  'remove-directory-at': onEntry('removeFolder'),
  'unlink-file-at': onEntry('unlink'),
  'stat-at': (...args: Parameters<typeof statAt>) => toStat(statAt(...args)),
  'metadata-hash-at': (...args: Parameters<typeof statAt>) => toMetadataHash(statAt(...args)),
  'set-times-at'(
    context,
    self: number,
    lookup: Flags,
    path: string,
    accessed: Variant<Datetime>,
    modified: Variant<Datetime>,
  ) {
    context.files(
      'setTimes',
      ...at(context, self, path),
      follows(lookup),
      toNewTime(accessed),
      toNewTime(modified),
    );
  },
  'link-at'(context, self: number, lookup: Flags, path: string, target: number, newPath: string) {
    context.files('link', ...at(context, self, path), follows(lookup), ...at(context, target, newPath));
  },
  'rename-at'(context, self: number, path: string, target: number, newPath: string) {
    context.files('rename', ...at(context, self, path), ...at(context, target, newPath));
  },
  'symlink-at'(context, self: number, target: string, path: string) {
    context.files('symlink', checkPath(context, target), ...at(context, self, path));
  },
  'readlink-at': (context, self: number, path: string) =>
    context.files('readLink', ...at(context, self, path))[0],
};
