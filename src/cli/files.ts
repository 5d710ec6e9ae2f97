import { randomUUID } from 'node:crypto';
import { open, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';

/** A crash leaves the old file or the new one, never a mix. */
export async function replaceFile(file: string, bytes: Uint8Array): Promise<void> {
  const old = await stat(file).catch(() => undefined);
  // A pipe or a device is written to, not replaced.
  if (old && !old.isFile()) return writeFile(file, bytes);
  // Through a link, the file that it names is replaced, not the link.
  const target = await realpath(file).catch(() => file);
  const temporary = `${target}.${randomUUID()}.tmp`;
  try {
    // Not write-file-atomic, which takes a short write on a full disk for a success.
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
