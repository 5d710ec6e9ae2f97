import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { access, open, readFile, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ActorError, messageOf, show } from '../protocol/errors.js';

const failed = (verb: string, file: string, cause: unknown): ActorError =>
  new ActorError('invalid_options', `Cannot ${verb} the state file ${show(file)}: ${messageOf(cause)}`, {
    cause,
  });

/** The snapshot in `file`, or nothing if there is no such file yet. Fails now if it could not be written later. */
export async function readState(file: string): Promise<Uint8Array | undefined> {
  await access(dirname(file), constants.W_OK).catch((cause) => {
    throw failed('write', file, cause);
  });
  try {
    return await readFile(file);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw failed('read', file, cause);
  }
}

/** A crash leaves the old file or the new one, never a mix. */
export async function writeState(file: string, snapshot: Uint8Array): Promise<void> {
  // Through a link, the file that it names is replaced, not the link.
  const target = await realpath(file).catch(() => file);
  const draft = `${target}.${randomUUID()}.tmp`;
  try {
    const mode = (await stat(target).catch(() => undefined))?.mode;
    // Not write-file-atomic, which takes a short write on a full disk for a success.
    await writeFile(draft, snapshot, { flag: 'wx', flush: true, ...(mode !== undefined && { mode }) });
    await rename(draft, target);
    if (process.platform !== 'win32') await syncFolder(dirname(target));
  } catch (cause) {
    await rm(draft, { force: true });
    throw failed('write', file, cause);
  }
}

async function syncFolder(path: string): Promise<void> {
  const folder = await open(path);
  await folder.sync().finally(() => folder.close());
}
