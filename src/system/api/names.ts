import { ActorError, type ErrorCode, show } from '../../protocol/errors.js';

const MAX_NAME_BYTES = 200;
const UNFIT = /[\p{Cc}\p{Surrogate}]/u;

/** Returns `text` if it is fit to be a name, a key or an id, and throws otherwise. */
export function checkText(text: unknown, what: string, code: ErrorCode): string {
  const fits = typeof text === 'string' && text !== '' && text.length <= MAX_NAME_BYTES;
  if (fits && Buffer.byteLength(text) <= MAX_NAME_BYTES && !UNFIT.test(text)) return text;
  throw new ActorError(
    code,
    `${what} must be text of 1 to ${MAX_NAME_BYTES} bytes without control characters, but is ${show(text)}`,
  );
}

/** Returns `name` if an actor may have that name, and throws otherwise. */
export function checkName(name: unknown): string {
  // A URL path cannot hold these two names, however they are escaped.
  if (name === '.' || name === '..')
    throw new ActorError('invalid_args', `An actor cannot be named ${show(name)}`);
  return checkText(name, "An actor's name", 'invalid_args');
}

export const checkKey = (key: unknown): string => checkText(key, 'A key', 'invalid_options');

export const notFound = (name: string): ActorError =>
  new ActorError('not_found', `There is no actor named ${show(name)}`);

export const alreadyExists = (name: string): ActorError =>
  new ActorError('already_exists', `There is already an actor named ${show(name)}`);
