import { BUNDLE_FILE } from '../../../interface.js';

/** A stack trace without the frames of the prelude and the engine. The host maps the rest to the user's files. */
export const ownFrames = (stack: unknown): string =>
  String(stack ?? '')
    .split('\n')
    .filter((line) => !/^ +at /.test(line) || line.includes(BUNDLE_FILE))
    .join('\n')
    .trimEnd();
