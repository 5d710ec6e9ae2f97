import { appendFile, stat, truncate } from 'node:fs/promises';
import type { RootDatabase } from 'lmdb';

/* The size of an LMDB file. It may be changed only while no commit is under way. */

/** The size of LMDB's pages, and how many of them it has taken, including those that are free again. */
export function usageOf(root: RootDatabase): { pageSize: number; pages: number } {
  const { pageSize, lastPageNumber } = root.getStats() as { pageSize: number; lastPageNumber: number };
  return { pageSize, pages: lastPageNumber + 1 };
}

/** Cuts off what a failed commit wrote past the last page, which may be all the room that the disk had left. */
export async function trimFile(root: RootDatabase, path: string): Promise<void> {
  const { pageSize, pages } = usageOf(root);
  try {
    if ((await stat(path)).size > pages * pageSize) await truncate(path, pages * pageSize);
  } catch {
    // Windows does not shorten a mapped file. Later commits use the room all the same.
  }
}

/** Gives the file room on the disk for `count` pages after its last. Says whether the disk had that room. */
export async function preallocate(root: RootDatabase, path: string, count: number): Promise<boolean> {
  const { pageSize, pages } = usageOf(root);
  try {
    const lacking = (pages + count) * pageSize - (await stat(path)).size;
    if (lacking > 0) await appendFile(path, Buffer.alloc(lacking));
    return true;
  } catch {
    return false;
  }
}
