import { ActorError, show } from '../../../protocol/errors.js';
import type { Handle } from '../../../protocol/host-io/files.js';

/* What WASI preview 1 and WASI 0.2 have in common. */

/** The most bytes in one host I/O message, which bounds how long the parent is kept busy. */
export const CHUNK_BYTES = 2 ** 20;
export const MAX_PATH_BYTES = 4096;
/** The most events that a guest may wait for at once. */
export const MAX_POLLED = 4096;
/** The most entries of a folder that are asked of the parent at once. */
export const MAX_ENTRIES_AT_ONCE = 256;

/**
 * How much of a descriptor's path is kept. Only messages show it, and it would otherwise grow with each folder that
 * is opened from the last.
 */
const KEPT_PATH_LENGTH = 1024;

/** The path by which messages name a file that was opened from `folder`. */
export const pathBeneath = (folder: string, path: string): string =>
  `${folder.replace(/\/$/, '')}/${path}`.slice(-KEPT_PATH_LENGTH);

/** Refuses a snapshot, by name, if the guest has any file or folder open besides its preopens. */
export function checkNothingOpen(open: readonly { readonly kind: string; readonly path: string }[]): void {
  if (open.length === 0) return;
  const names = open.slice(0, 5).map(({ kind, path }) => `the ${kind} ${show(path)}`);
  const more = open.length > names.length ? ` and ${open.length - names.length} more` : '';
  throw new ActorError(
    'unsupported_feature',
    `Cannot take a snapshot: the guest has ${names.join(', ')}${more} open on the host. Let it close that first`,
  );
}

/** Refuses the saved state `name` if its version is past `known`. */
export function checkNotNewer(name: string, version: number, known: number): void {
  if (version > known)
    throw new ActorError(
      'invalid_snapshot',
      `The snapshot's ${name} state is from a newer release of wasm-actors`,
    );
}

/** The handle of a preopen that a snapshot names by its guest path. The restored actor must have been given it. */
export function restoredPreopen(preopens: readonly string[], path: string): Handle {
  const handle = preopens.indexOf(path);
  if (handle >= 0) return handle;
  throw new ActorError(
    'invalid_snapshot',
    `The snapshot's guest has the preopen ${show(path)}. Give a folder for it in preopens, with readOnly if it had that`,
  );
}
