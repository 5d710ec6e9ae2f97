import type { Handle } from '../../../../../protocol/host-io/files.js';
import { CHUNK_BYTES } from '../../../../common/worker/wasi.js';
import type { Datetime } from '../clocks.js';
import { failWith, type Variant, type WasiContext, type WasiFunction } from '../context.js';
import { DescriptorFlag } from '../resources.js';
import { toFlags, toMetadataHash, toNewTime, toPosition, toStat } from './values.js';

/** The index of a folder's first entry after `.` and `..`, which WASI 0.2 leaves out. */
const FIRST_ENTRY = 2;

const descriptorOf = ({ resources }: WasiContext, id: number) => resources.get(id, 'descriptor');

/** The handle of a regular file that was opened with all of the flags `needed`. */
function fileOf(context: WasiContext, id: number, needed: number): Handle {
  const { handle, folder, flags } = descriptorOf(context, id);
  return folder || needed & ~flags ? failWith('EBADF') : handle;
}

const syncsWrites = (context: WasiContext, id: number): boolean =>
  (descriptorOf(context, id).flags &
    (DescriptorFlag.fileIntegritySync | DescriptorFlag.dataIntegritySync)) !==
  0;

function outputStream(context: WasiContext, id: number, position: number | 'end'): number {
  const handle = fileOf(context, id, DescriptorFlag.write);
  return context.resources.add({ kind: 'file-output', handle, position, sync: syncsWrites(context, id) });
}

export const statusOf = (context: WasiContext, id: number) =>
  context.files('stat', descriptorOf(context, id).handle, '', 0);

const sync = (context: WasiContext, id: number) =>
  void context.files('sync', descriptorOf(context, id).handle);

/** The methods of a descriptor that work on its own file or folder. Each gives its result, or throws a `FileFailure`. */
export const descriptorMethods: Record<string, WasiFunction> = {
  'read-via-stream': (context, self: number, offset: bigint) =>
    context.resources.add({
      kind: 'file-input',
      handle: fileOf(context, self, DescriptorFlag.read),
      position: toPosition(offset),
    }),
  'write-via-stream': (context, self: number, offset: bigint) =>
    outputStream(context, self, toPosition(offset)),
  'append-via-stream': (context, self: number) => outputStream(context, self, 'end'),
  read(context, self: number, length: bigint, offset: bigint) {
    const most = Math.min(Number(BigInt.asUintN(64, length)), CHUNK_BYTES);
    const [bytes] = context.files(
      'readAt',
      fileOf(context, self, DescriptorFlag.read),
      toPosition(offset),
      most,
    );
    context.guest.chargeBytes(bytes.length);
    return [bytes, bytes.length < most];
  },
  write(context, self: number, bytes: Uint8Array, offset: bigint) {
    const handle = fileOf(context, self, DescriptorFlag.write);
    const chunk = bytes.subarray(0, CHUNK_BYTES);
    context.guest.chargeBytes(chunk.length);
    const [written] = context.files('writeAt', handle, toPosition(offset), chunk);
    if (syncsWrites(context, self)) sync(context, self);
    return BigInt(written);
  },
  // Advice may be ignored.
  advise: (context, self: number) => void fileOf(context, self, 0),
  sync,
  'sync-data': sync,
  'get-flags': (context, self: number) => toFlags(descriptorOf(context, self).flags),
  'get-type': (context, self: number) => (descriptorOf(context, self).folder ? 'directory' : 'regular-file'),
  'set-size'(context, self: number, size: bigint) {
    context.files('resize', fileOf(context, self, DescriptorFlag.write), toPosition(size), 'exactly');
  },
  'set-times'(context, self: number, accessed: Variant<Datetime>, modified: Variant<Datetime>) {
    context.files(
      'setTimes',
      descriptorOf(context, self).handle,
      '',
      0,
      toNewTime(accessed),
      toNewTime(modified),
    );
  },
  stat: (context, self: number) => toStat(statusOf(context, self)),
  'metadata-hash': (context, self: number) => toMetadataHash(statusOf(context, self)),
  'read-directory'(context, self: number) {
    const { handle, folder } = descriptorOf(context, self);
    if (!folder) failWith('ENOTDIR');
    // Listing from the start makes the parent read the folder anew.
    context.files('list', handle, 0, 0);
    return context.resources.add({ kind: 'listing', handle, next: FIRST_ENTRY, entries: [] });
  },
};
