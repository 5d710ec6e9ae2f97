import { join } from 'node:path';
import { open } from 'lmdb';
import { ActorError } from '../../protocol/errors.js';

const held = new Set<string>();

function inUse(folder: string, by: string): ActorError {
  return new ActorError(
    'unavailable',
    `The store ${folder} is in use by ${by}. One process opens a folder; several share a nats:// store`,
  );
}

/**
 * Takes a folder for this process, until the returned function is called or the process ends in any way.
 *
 * Node has no file locks, and a pid file outlives kill -9. LMDB ties its table of readers to locks of the
 * kernel, so the lock is to be the only reader of an empty database.
 */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  if (held.has(folder)) throw inUse(folder, 'another system in this process');
  const lock = open({ path: join(folder, 'owner.mdb'), overlappingSync: false });
  held.add(folder);
  let reader: { done(): void } | undefined;
  const release = async () => {
    reader?.done();
    await lock.close();
    held.delete(folder);
  };
  try {
    reader = lock.useReadTransaction();
    lock.readerCheck();
    const pids = [...lock.readerList().matchAll(/^\s*(\d+) /gm)].map(([, pid]) => Number(pid));
    if (pids.length <= 1) return release;
    throw inUse(folder, `process ${pids.find((pid) => pid !== process.pid) ?? process.pid}`);
  } catch (error) {
    await release();
    throw error;
  }
}
