import { closeSync, constants, fstatSync, openSync, realpathSync } from 'node:fs';
import { sep } from 'node:path';
import { type Handle, Open } from '../../protocol/host-io/files.js';
import { type PinnedPreopen, type ResolvedPath, refuse } from './paths.js';

/** Files and folders, beyond the preopens. */
const MAX_OPEN = 256;

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;
/** In case another process swaps the file for a symlink, a FIFO or a terminal after it was looked at. */
const SAFE_OPEN_FLAGS = constants.O_NOFOLLOW | constants.O_NONBLOCK | constants.O_NOCTTY;

export interface OpenFile {
  readonly fd: number;
  /** The same file with O_APPEND, which Node cannot switch on and off. */
  appending?: number;
}

/** Known by its real path: it holds no descriptor. */
export interface OpenFolder {
  path: string;
  /** As of the start of the present listing, so that removing an entry does not move the others. */
  names?: string[];
}

function openFile({ path, found, slash }: ResolvedPath, how: number): OpenFile {
  if (!found && !(how & Open.Create)) refuse('ENOENT');
  if (found?.isSymbolicLink()) refuse('ELOOP');
  if (how & Open.Folder) refuse(found ? 'ENOTDIR' : 'EINVAL');
  if (slash) refuse('EISDIR');
  // Opening or reading a FIFO or a device could block the event loop.
  if (found && !found.isFile()) refuse('ENOTSUP');
  const access = how & Open.Write ? (how & Open.Read ? O_RDWR : O_WRONLY) : O_RDONLY;
  const create = how & Open.Create ? O_CREAT | (how & Open.Exclusive ? O_EXCL : 0) : 0;
  const fd = openSync(path, access | create | (how & Open.Truncate ? O_TRUNC : 0) | SAFE_OPEN_FLAGS);
  try {
    if (!fstatSync(fd).isFile()) refuse('ENOTSUP');
    const appends = how & Open.Append && how & Open.Write;
    return appends ? { fd, appending: openSync(path, O_WRONLY | O_APPEND | SAFE_OPEN_FLAGS) } : { fd };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** What one instance has open. */
export class Handles {
  readonly #open: Map<Handle, OpenFile | OpenFolder>;
  readonly #preopens: number;
  /** The read-only preopens, and all that was opened through them. */
  readonly #readOnly = new Set<Handle>();
  #next: Handle;

  constructor(preopens: readonly PinnedPreopen[]) {
    this.#open = new Map(preopens.map(({ folder }, handle) => [handle, { path: folder }]));
    for (const [handle, { readOnly }] of preopens.entries()) if (readOnly) this.#readOnly.add(handle);
    this.#preopens = this.#next = preopens.length;
  }

  get(handle: Handle): OpenFile | OpenFolder {
    return this.#open.get(handle) ?? refuse('EBADF');
  }

  file(handle: Handle): OpenFile {
    const open = this.get(handle);
    return 'fd' in open ? open : refuse('EISDIR');
  }

  folder(handle: Handle): OpenFolder {
    const open = this.get(handle);
    return 'path' in open ? open : refuse('ENOTDIR');
  }

  /** Refuses if any of `handles` belongs to a read-only preopen. */
  checkWritable(...handles: Handle[]): void {
    if (handles.some((handle) => this.#readOnly.has(handle))) refuse('EROFS');
  }

  /** Opens `resolved`, which was found from the folder `at`. */
  open(at: Handle, resolved: ResolvedPath, how: number): Handle {
    if (this.#open.size - this.#preopens >= MAX_OPEN) refuse('EMFILE');
    if (resolved.found && how & Open.Create && how & Open.Exclusive) refuse('EEXIST');
    const isFolder = resolved.found?.isDirectory();
    if (isFolder && how & (Open.Create | Open.Truncate | Open.Write)) refuse('EISDIR');
    if (how & (resolved.found ? Open.Write | Open.Truncate : Open.Create)) this.checkWritable(at);
    const readOnly = this.#readOnly.has(at);
    // The file may vanish between the look and the opening, and must not be made anew then.
    const allowed = readOnly ? how & ~Open.Create : how;
    this.#open.set(
      this.#next,
      isFolder ? { path: realpathSync.native(resolved.path) } : openFile(resolved, allowed),
    );
    if (readOnly) this.#readOnly.add(this.#next);
    return this.#next++;
  }

  /** Open folders go along when the guest renames them, or one above them. */
  renamed(from: string, to: string): void {
    for (const [handle, open] of this.#open) {
      if (handle >= this.#preopens && 'path' in open && (open.path + sep).startsWith(from + sep))
        open.path = to + open.path.slice(from.length);
    }
  }

  close(handle: Handle): void {
    if (handle < this.#preopens) return;
    const open = this.get(handle);
    this.#open.delete(handle);
    this.#readOnly.delete(handle);
    if (!('fd' in open)) return;
    try {
      if (open.appending !== undefined) closeSync(open.appending);
    } finally {
      closeSync(open.fd);
    }
  }

  closeAll(): void {
    for (const handle of this.#open.keys()) {
      try {
        this.close(handle);
      } catch {
        // The descriptor is gone even so, and there is no guest left to tell.
      }
    }
  }
}
