import { ActorError } from '../../../protocol/errors.js';

const MIB = 1024 * 1024;

/** The most that a script's text, or the code that bundling produces, may hold. */
export const MAX_BUNDLE_BYTES = 8 * MIB;
/** The most that the files of one script may hold together, before unused code is dropped. */
export const MAX_INPUT_BYTES = 64 * MIB;
/** How deeply the brackets of a script's own source may nest. */
export const MAX_NESTING = 1000;
/** How long one run of esbuild may take. */
export const MAX_BUNDLING_MS = 60_000;

export function checkSize(what: string, bytes: number, limit: number): void {
  if (bytes > limit)
    throw new ActorError('limit_exceeded', `${what} is over the limit of ${limit / MIB} MiB`);
}
