import { ActorError, messageOf, show } from '../../protocol/errors.js';

/**
 * The most values in one JSON argument. Objects that share their parts can expand to far more text than they
 * take memory.
 */
const MAX_VALUES = 2 ** 22;

function isJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean';
  return (
    value === null || Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]'
  );
}

/** `JSON.stringify`, but it throws for what that would drop or change. An undefined property is left out. */
export function toJsonText(root: unknown): string {
  let count = 0;
  return JSON.stringify(root, function (this: unknown, key, value: unknown) {
    const isRoot = count++ === 0;
    if (count > MAX_VALUES) throw new RangeError(`it has more than ${MAX_VALUES} values`);
    if (isJson(value) || (value === undefined && !isRoot && !Array.isArray(this))) return value;
    throw new TypeError(`${isRoot ? 'it' : `its ${show(key)}`} is ${show(value)}`);
  });
}

export function parseJsonResult(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new ActorError('invalid_args', `The function ran, but gave no JSON: ${messageOf(cause)}`, {
      cause,
    });
  }
}
