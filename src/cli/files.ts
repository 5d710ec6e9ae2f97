import { randomUUID } from 'node:crypto';
import { open, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';

/** Replaces a file atomically. A crash leaves either the old contents or the new, never a mix. */
export async function replaceFile(file: string, bytes: Uint8Array): Promise<void> {
  const old = await stat(file).catch(() => undefined);
  // A pipe or a device is written to, not replaced.
  if (old && !old.isFile()) return writeFile(file, bytes);
  // If the path is a symbolic link, its target is replaced rather than the link.
  const target = await realpath(file).catch(() => file);
  const temporary = `${target}.${randomUUID()}.tmp`;
  try {
    // The write-file-atomic package is not used, because it treats a short write on a full disk as a success.
    await writeFile(temporary, bytes, { flag: 'wx', flush: true, ...(old && { mode: old.mode }) });
    await rename(temporary, target);
    if (process.platform !== 'win32') await syncFolder(dirname(target));
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}

async function syncFolder(path: string): Promise<void> {
  const folder = await open(path);
  await folder.sync().finally(() => folder.close());
}
