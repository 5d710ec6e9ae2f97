import { BUNDLE_FILE } from '../interface.js';

const MAX_MESSAGE_LENGTH = 4096;
const SHOWN_FRAMES = 20;
const SHOWN_CAUSES = 3;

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

/** Shows a thrown object that is no error. JSON alone would refuse a bigint, and show any `Map` or `Set` as `{}`. */
const showObject = (thrown: object): string =>
  JSON.stringify(thrown, (_, value: unknown) =>
    typeof value === 'bigint'
      ? `${value}n`
      : value instanceof Map || value instanceof Set
        ? [...value]
        : value,
  );

/** What a script threw, as a message with the stack beneath it, and then its causes. It never throws. */
export function describeThrown(thrown: unknown, causesLeft = SHOWN_CAUSES): string {
  try {
    if (typeof thrown !== 'object' || thrown === null)
      return shorten(String(thrown)) || 'The script threw an empty string';
    const { name, message, stack, cause } = thrown as Partial<Error>;
    if (typeof message !== 'string') return shorten(showObject(thrown));
    const prefix = typeof name !== 'string' || name === 'Error' ? '' : name;
    const title = prefix && message ? `${prefix}: ${message}` : prefix || message || 'Error';
    const described = shorten(title) + framesOf(stack);
    // `Promise.any` rejects with an error that has no message, so the first of its errors serves as the cause.
    const reason: unknown = cause ?? (thrown instanceof AggregateError ? thrown.errors[0] : undefined);
    if (reason === undefined || causesLeft === 0) return described;
    return `${described}\nCaused by: ${describeThrown(reason, causesLeft - 1)}`;
  } catch {
    return 'The script threw a value that cannot be shown';
  }
}
