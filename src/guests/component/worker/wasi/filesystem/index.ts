import { MAX_ENTRIES_AT_ONCE } from '../../../../common/worker/wasi.js';
import {
  err,
  FileFailure,
  methodsOf,
  ok,
  type WasiContext,
  type WasiFunction,
  type WasiInterfaces,
} from '../context.js';
import { DescriptorFlag } from '../resources.js';
import { descriptorMethods, statusOf } from './descriptors.js';
import { pathMethods } from './paths.js';
import { toErrorCode, toTypeName } from './values.js';

/** Makes a function give a `result`, with the `error-code` of the `FileFailure` that it throws. */
const fallible =
  (func: WasiFunction): WasiFunction =>
  (...args) => {
    try {
      return ok(func(...args));
    } catch (thrown) {
      if (thrown instanceof FileFailure) return err(toErrorCode(thrown.errno));
      throw thrown;
    }
  };

function nextEntry(context: WasiContext, id: number) {
  const listing = context.resources.get(id, 'listing');
  if (listing.entries.length === 0) {
    const [entries] = context.files('list', listing.handle, listing.next, MAX_ENTRIES_AT_ONCE);
    listing.next += entries.length;
    listing.entries = entries.reverse().map(([name, , type]) => [name, type]);
    context.resources.resized(id);
  }
  const entry = listing.entries.pop();
  return entry && { name: entry[0], type: toTypeName(entry[1]) };
}

function isSameObject(context: WasiContext, self: number, other: number): boolean {
  const identify = (id: number) => statusOf(context, id).slice(0, 2).join();
  try {
    return self === other || identify(self) === identify(other);
  } catch (thrown) {
    if (thrown instanceof FileFailure) return false;
    throw thrown;
  }
}

const fallibleMethods = Object.entries({ ...descriptorMethods, ...pathMethods }).map(
  ([name, method]) => [name, fallible(method)] as const,
);

export const filesystemInterfaces: WasiInterfaces = {
  'filesystem/preopens': {
    'get-directories': ({ guest, resources }) =>
      guest.setup.preopens.map((path, handle) => {
        const flags = DescriptorFlag.read | DescriptorFlag.mutateDirectory;
        return [resources.add({ kind: 'descriptor', handle, folder: true, flags }), path];
      }),
  },
  'filesystem/types': {
    ...methodsOf('descriptor', { ...Object.fromEntries(fallibleMethods), 'is-same-object': isSameObject }),
    ...methodsOf('directory-entry-stream', { 'read-directory-entry': fallible(nextEntry) }),
    'filesystem-error-code'({ resources }, error: number) {
      const { errno } = resources.get(error, 'error');
      return errno === '' ? undefined : toErrorCode(errno);
    },
  },
};
