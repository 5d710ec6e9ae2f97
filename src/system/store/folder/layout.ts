import { closeSync, existsSync, fsyncSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { mkdir, readFile, realpath, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ActorError } from '../../../protocol/errors.js';

const VERSION = 1;
const FORMAT = /^wasm-actors store (\d+)\s*$/;
const FILE = 'format';
/** The size of a lock file, which holds LMDB's table of 126 readers. */
const LOCK_FILE_BYTES = 12_288;

/**
 * Creates the folder if necessary, and returns its real path and whether it is a store yet. Another format is
 * refused.
 */
export async function findFolder(path: string): Promise<{ folder: string; stamped: boolean }> {
  await mkdir(path, { recursive: true }).catch((cause: NodeJS.ErrnoException) => {
    if (cause.code !== 'EEXIST' && cause.code !== 'ENOTDIR') throw cause;
    throw new ActorError('invalid_options', `The store ${path} must be a folder, but a file is in the way`, {
      cause,
    });
  });
  const folder = await realpath(path);
  const text = await readFile(join(folder, FILE), 'latin1').catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error;
  });
  if (text === undefined) return { folder, stamped: false };
  const version = Number(FORMAT.exec(text)?.[1]);
  if (version === VERSION) return { folder, stamped: true };
  throw new ActorError(
    'invalid_options',
    version > VERSION
      ? `The store ${folder} has format version ${version}, and this release reads ${VERSION}. Upgrade wasm-actors`
      : `The folder ${folder} is not a wasm-actors store: its file "${FILE}" says something else`,
  );
}

/**
 * Creates the lock file of the LMDB environment at `path`, if it is missing. LMDB would make a sparse file and map it,
 * so on a full disk its first write would kill the process with SIGBUS.
 */
export function allocateLockFile(path: string): void {
  const lockFile = `${path}-lock`;
  if (existsSync(lockFile)) return;
  try {
    writeFileSync(lockFile, Buffer.alloc(LOCK_FILE_BYTES), { flag: 'wx', mode: 0o664 });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return;
    rmSync(lockFile, { force: true });
    throw error;
  }
}

/** Gives a folder its format version, and makes the names of its files survive a loss of power. */
export async function stampFolder(folder: string): Promise<void> {
  const path = join(folder, FILE);
  await writeFile(`${path}.new`, `wasm-actors store ${VERSION}\n`, { flush: true });
  await rename(`${path}.new`, path);
  if (process.platform === 'win32') return;
  const handle = openSync(folder, 'r');
  try {
    fsyncSync(handle);
  } finally {
    closeSync(handle);
  }
}
