import { constants } from 'node:fs';
import { access, readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ActorError, messageOf, show } from '../protocol/errors.js';
import { replaceFile } from './files.js';

const failed = (verb: string, file: string, cause: unknown): ActorError =>
  new ActorError('invalid_options', `Cannot ${verb} the state file ${show(file)}: ${messageOf(cause)}`, {
    cause,
  });

/**
 * Reads the snapshot in `file`, or resolves to `undefined` if the file does not exist yet. It fails early if
 * the file's folder is not writable.
 */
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

export const writeState = (file: string, snapshot: Uint8Array): Promise<void> =>
  replaceFile(file, snapshot).catch((cause) => {
    throw failed('write', file, cause);
  });
