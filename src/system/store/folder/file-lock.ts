import { spawnSync } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { createRequire } from 'node:module';

/*
 * LMDB takes POSIX record locks, which belong to the process: closing any descriptor of the file drops them all, and
 * so does a mere copy of the folder. The locks here belong to one descriptor instead (open file description locks on
 * Linux, flock on macOS, LockFileEx on Windows). The kernel releases them when it closes, or when the process dies.
 */

/** Releases a lock. */
export type Unlock = () => void;

interface NativeLocks {
  /** Returns false on a conflict. A `length` of 0 reaches to the end of the file, however it grows. */
  tryLock(file: number, offset: number, length: number, options?: { shared: boolean }): boolean;
}

/**
 * Loads the native locks, which have no binary for some systems, such as Alpine. The package is pinned, as
 * loading its version 1.6.0 crashes Node 20.
 */
function loadNativeLocks(): NativeLocks | undefined {
  try {
    return createRequire(import.meta.url)('fs-native-extensions');
  } catch {
    return undefined;
  }
}

const native = loadNativeLocks();

/** Windows refuses reads of a locked range, so the lock covers one byte far past the end of the file. */
const WINDOWS_OFFSET = 2 ** 30;

function tryExclusive(file: number): boolean {
  if (native && process.platform !== 'win32') return native.tryLock(file, 0, 0);
  if (native) {
    try {
      return native.tryLock(file, WINDOWS_OFFSET, 1);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EBUSY') return false;
      throw error;
    }
  }
  // The `flock` program locks the descriptor that it inherits, so the lock outlives the program. It exits
  // with 1 on a conflict, and explains any other failure. If it cannot lock at all, only LMDB's own locks
  // protect the folder.
  const { status, stderr } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'pipe', file] });
  return status !== 1 || stderr.length > 0;
}

/** Locks a file, and creates it if it is missing. Returns `undefined` if another process or thread has the lock. */
export function lockExclusively(path: string): Unlock | undefined {
  const file = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o664);
  let locked = false;
  try {
    locked = tryExclusive(file);
    return locked ? () => closeSync(file) : undefined;
  } finally {
    if (!locked) closeSync(file);
  }
}

/**
 * Tells whether a process of another PID namespace, with the same id as this one, reads the LMDB environment at
 * `path`. LMDB would wait ten seconds for that process and then fail. Call this before opening the environment.
 */
export function hasReaderWithOurPid(path: string): boolean {
  if (!native || process.platform !== 'linux') return false;
  const file = openSync(`${path}-lock`, 'r+');
  try {
    return !native.tryLock(file, process.pid, 1);
  } finally {
    closeSync(file);
  }
}

/**
 * Replaces LMDB's locks on the open environment at `path` by ones that survive a read of its lock file. They are on
 * byte 0, which stops others from resetting the file, and on the byte at our process id, which shows our readers to
 * be alive. The environment must have been read from already, as LMDB takes the second lock at the first read.
 */
export function replaceLmdbLocks(path: string): Unlock {
  // On Windows, LMDB's locks belong to a handle already.
  if (!native || process.platform === 'win32') return () => {};
  const file = openSync(`${path}-lock`, 'r');
  const dropLmdbLocks = () => closeSync(openSync(`${path}-lock`, 'r'));
  try {
    if (process.platform === 'linux') {
      native.tryLock(file, 0, 1, { shared: true });
      dropLmdbLocks();
      native.tryLock(file, process.pid, 1, { shared: true });
    } else {
      // macOS locks whole files only, and its flock conflicts with record locks.
      dropLmdbLocks();
      native.tryLock(file, 0, 0, { shared: true });
    }
    return () => closeSync(file);
  } catch (error) {
    closeSync(file);
    throw error;
  }
}
