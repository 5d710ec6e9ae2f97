import { appendFile, stat, truncate } from 'node:fs/promises';
import type { RootDatabase } from 'lmdb';

/*
 * These functions read and change the size of an LMDB file. The size may be changed only while no commit is
 * under way.
 */

/**
 * Returns the size of LMDB's pages, and how many of them it has taken, including those that are free again.
 */
export function usageOf(root: RootDatabase): { pageSize: number; pages: number } {
  const { pageSize, lastPageNumber } = root.getStats() as { pageSize: number; lastPageNumber: number };
  return { pageSize, pages: lastPageNumber + 1 };
}

/**
 * Truncates what a failed commit wrote past the last page, which may be all the space that the disk had left.
 */
export async function trimFile(root: RootDatabase, path: string): Promise<void> {
  const { pageSize, pages } = usageOf(root);
  try {
    if ((await stat(path)).size > pages * pageSize) await truncate(path, pages * pageSize);
  } catch {
    // Windows does not shorten a mapped file. Later commits use the room all the same.
  }
}

/** Extends the file to hold `count` pages after its last. Returns false if the disk lacks the space. */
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
