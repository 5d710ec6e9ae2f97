import { closeSync, constants, fstatSync, openSync, realpathSync } from 'node:fs';
import { sep } from 'node:path';
import { type Handle, Open } from '../../protocol/host-io/files.js';
import { type PinnedPreopen, type ResolvedPath, refuse } from './paths.js';

/** How many files and folders an instance may have open, besides its preopens. */
const MAX_OPEN = 256;

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;
/**
 * These flags guard against another process swapping the file for a symlink, a FIFO or a terminal after it
 * was checked.
 */
const SAFE_OPEN_FLAGS = constants.O_NOFOLLOW | constants.O_NONBLOCK | constants.O_NOCTTY;

export interface OpenFile {
  readonly fd: number;
  /** A second descriptor of the same file with O_APPEND, since Node cannot switch that flag on and off. */
  appending?: number;
}

/** An open folder. It is identified by its real path, and holds no descriptor. */
export interface OpenFolder {
  path: string;
  /**
   * The folder's names as of the start of the current listing, so that removing an entry does not shift the
   * others.
   */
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

/** The table of the files and folders that one instance has open. */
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
    // The file may vanish between the check and the opening. In a read-only folder it must not be created
    // then.
    const allowed = readOnly ? how & ~Open.Create : how;
    this.#open.set(
      this.#next,
      isFolder ? { path: realpathSync.native(resolved.path) } : openFile(resolved, allowed),
    );
    if (readOnly) this.#readOnly.add(this.#next);
    return this.#next++;
  }

  /** Updates the paths of open folders after the guest has renamed one of them, or a folder above. */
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
