import { BUNDLE_FILE } from '../interface.js';

const MAX_MESSAGE_LENGTH = 4096;
const SHOWN_FRAMES = 20;

/** The class of the engine's own errors. */
declare const InternalError: ErrorConstructor;

export function isOutOfMemory(thrown: unknown): boolean {
  try {
    return thrown instanceof InternalError && thrown.message.startsWith('out of memory');
  } catch {
    // A proxy can refuse to be looked at.
    return false;
  }
}

const shorten = (text: string): string =>
  text.length > MAX_MESSAGE_LENGTH ? `${text.slice(0, MAX_MESSAGE_LENGTH)}…` : text;

/** The script's own frames of a stack, each on a new line. */
function framesOf(stack: unknown): string {
  if (typeof stack !== 'string') return '';
  const frames = stack.split('\n').filter((line) => /^ +at .*:\d+/.test(line) && line.includes(BUNDLE_FILE));
  return frames
    .slice(0, SHOWN_FRAMES)
    .map((line) => `\n${line.slice(0, 300)}`)
    .join('');
}

/** What a script threw, as a message with the stack beneath it. It never throws. */
export function describeThrown(thrown: unknown): string {
  try {
    if (typeof thrown !== 'object' || thrown === null) return shorten(String(thrown));
    const { name, message, stack } = thrown as Partial<Error>;
    if (typeof message !== 'string') return shorten(JSON.stringify(thrown));
    const title = typeof name !== 'string' || name === 'Error' ? message : `${name}: ${message}`;
    return shorten(title || 'Error') + framesOf(stack);
  } catch {
    return 'The script threw a value that cannot be shown';
  }
}
