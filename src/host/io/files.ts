import * as fs from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { promisify } from 'node:util';
import {
  type FileOps,
  FileType,
  type FolderEntry,
  type Follow,
  type Handle,
  Open,
} from '../../protocol/host-io/files.js';
import { Handles } from './handles.js';
import {
  checkRealPath,
  lstatIfExists,
  type PinnedPreopen,
  type ResolvedPath,
  refuse,
  resolve,
} from './paths.js';
import { Times, typeOf } from './status.js';

type FileHandlers = {
  [Op in keyof FileOps]: (
    ...args: Parameters<FileOps[Op]>
  ) => ReturnType<FileOps[Op]> | Promise<ReturnType<FileOps[Op]>>;
};

const fsync = promisify(fs.fsync);
const succeeded = (results: unknown[]) => ['', ...results];

function failed(error: unknown): [string] {
  const { code } = error as NodeJS.ErrnoException;
  if (code === undefined) throw error;
  return [code];
}

/** Lists a folder. It is opened synchronously, but read off the event loop, as it may be huge. */
async function namesIn(folder: string): Promise<string[]> {
  const names = ['.', '..'];
  for await (const { name } of fs.opendirSync(checkRealPath(folder), { bufferSize: 1024 })) names.push(name);
  return names;
}

function entryOf(folder: string, name: string): FolderEntry {
  // The guest must not see what lies above a folder, so `..` gets the folder's own status.
  const found = lstatIfExists(name === '..' ? folder : join(folder, name));
  return found ? [name, found.ino, typeOf(found)] : [name, 0n, FileType.Unknown];
}

/**
 * Performs one instance's file operations on the parent. Every use of a path is synchronous, for the reason
 * given in paths.ts.
 */
export class Files {
  readonly #handles: Handles;
  readonly #times = new Times();

  constructor(preopens: readonly PinnedPreopen[]) {
    this.#handles = new Handles(preopens);
  }

  answer(op: keyof FileOps, args: unknown[]): unknown {
    try {
      const results = Reflect.apply(this.#handlers[op], undefined, args);
      return results instanceof Promise ? results.then(succeeded, failed) : succeeded(results);
    } catch (error) {
      return failed(error);
    }
  }

  closeAll(): void {
    this.#handles.closeAll();
  }

  readonly #handlers: FileHandlers = {
    open: (at, path, follow, how) => {
      const mustBeNew = how & Open.Create && how & Open.Exclusive;
      const resolved = this.#find(at, path, mustBeNew ? 0 : follow);
      return [this.#handles.open(at, resolved, how), resolved.found ? typeOf(resolved.found) : FileType.File];
    },
    close: (handle) => {
      this.#handles.close(handle);
      return [];
    },
    readAt: (file, position, most) => {
      const bytes = Buffer.allocUnsafe(most);
      return [bytes.subarray(0, fs.readSync(this.#handles.file(file).fd, bytes, 0, most, position))];
    },
    writeAt: (file, position, bytes) => {
      this.#handles.checkWritable(file);
      const { fd, appending } = this.#handles.file(file);
      if (position === 'end' && appending !== undefined)
        return [fs.writeSync(appending, bytes), fs.fstatSync(fd).size];
      const start = position === 'end' ? fs.fstatSync(fd).size : position;
      // Node would ignore a position that is not a safe integer.
      if (!Number.isSafeInteger(start + bytes.length)) refuse('EFBIG');
      const written = fs.writeSync(fd, bytes, 0, bytes.length, start);
      return [written, start + written];
    },
    resize: (file, size, how) => {
      this.#handles.checkWritable(file);
      const { fd } = this.#handles.file(file);
      if (how === 'exactly' || fs.fstatSync(fd).size < size) fs.ftruncateSync(fd, size);
      return [];
    },
    sync: async (handle) => {
      const open = this.#handles.get(handle);
      if ('fd' in open) await fsync(open.fd);
      else {
        const fd = fs.openSync(checkRealPath(open.path), fs.constants.O_DIRECTORY | fs.constants.O_NONBLOCK);
        await fsync(fd).finally(() => fs.closeSync(fd));
      }
      return [];
    },
    list: async (handle, first, most) => {
      const folder = this.#handles.folder(handle);
      if (first === 0 || !folder.names) folder.names = await namesIn(folder.path);
      const path = checkRealPath(folder.path);
      return [folder.names.slice(first, first + most).map((name) => entryOf(path, name))];
    },
    stat: (at, path, follow) => {
      const open = this.#handles.get(at);
      const found =
        'fd' in open ? fs.fstatSync(open.fd, { bigint: true }) : this.#find(at, path, follow).found;
      return this.#times.statusOf(found ?? refuse('ENOENT'));
    },
    setTimes: (at, path, follow, ...times) => {
      this.#handles.checkWritable(at);
      const open = this.#handles.get(at);
      if ('fd' in open) {
        const { fd } = open;
        this.#times.set(() => fs.fstatSync(fd, { bigint: true }), fs.futimesSync.bind(fs, fd), ...times);
      } else {
        const real = this.#find(at, path, follow).path;
        this.#times.set(() => fs.lstatSync(real, { bigint: true }), fs.lutimesSync.bind(fs, real), ...times);
      }
      return [];
    },
    makeFolder: (at, path) => {
      const resolved = this.#entry(at, path, 'EEXIST');
      // As on a read-only disk, a folder that is there already gives EEXIST, which `mkdir -p` relies on.
      if (resolved.found) refuse('EEXIST');
      this.#handles.checkWritable(at);
      fs.mkdirSync(resolved.path);
      return [];
    },
    removeFolder: (at, path) => {
      this.#handles.checkWritable(at);
      fs.rmdirSync(this.#entry(at, path, 'EINVAL').path);
      return [];
    },
    unlink: (at, path) => {
      this.#handles.checkWritable(at);
      fs.unlinkSync(this.#entry(at, path, 'EISDIR').path);
      return [];
    },
    rename: (at, path, to, newPath) => {
      this.#handles.checkWritable(at, to);
      const [source, target] = [this.#entry(at, path, 'EBUSY'), this.#entry(to, newPath, 'EBUSY')];
      if (target.slash && source.found?.isDirectory() === false) refuse('ENOTDIR');
      fs.renameSync(source.path, target.path);
      this.#handles.renamed(source.path, target.path);
      return [];
    },
    link: (at, path, follow, to, newPath) => {
      // The source counts too: a second name in a writable folder would let the guest change the file.
      this.#handles.checkWritable(at, to);
      const source = this.#find(at, path, follow);
      if (!source.found) refuse('ENOENT');
      // Other systems would link to what the symlink points at, wherever that is.
      if (source.found.isSymbolicLink() && process.platform !== 'linux') refuse('ENOTSUP');
      fs.linkSync(source.path, this.#newFile(to, newPath));
      return [];
    },
    symlink: (target, at, path) => {
      this.#handles.checkWritable(at);
      if (isAbsolute(target)) refuse('ENOTCAPABLE');
      fs.symlinkSync(target, this.#newFile(at, path));
      return [];
    },
    readLink: (at, path) => [fs.readlinkSync(this.#find(at, path, 0).path)],
  };

  #find(at: Handle, path: string, follow: Follow): ResolvedPath {
    return resolve(this.#handles.folder(at).path, path, follow ? 'follow' : 'keep');
  }

  /**
   * Resolves a name in a folder that is to be made, removed or renamed. A path that ends in dots fails with
   * `forDots`, so the result is never the preopen itself.
   */
  #entry(at: Handle, path: string, forDots: string): ResolvedPath {
    const resolved = resolve(this.#handles.folder(at).path, path, 'entry');
    return resolved.dots ? refuse(forDots) : resolved;
  }

  #newFile(at: Handle, path: string): string {
    const resolved = this.#entry(at, path, 'EEXIST');
    return resolved.found ? refuse('EEXIST') : resolved.slash ? refuse('ENOENT') : resolved.path;
  }
}
