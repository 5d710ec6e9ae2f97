import { inspect, types } from 'node:util';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { fromText, toText } from '../../protocol/json.js';

/* The JavaScript values that a guest takes and gives, as words and as output. */

/** Parses a word as a number, or else as JSON, or else keeps it as text. */
export function parseDynamic(word: string): unknown {
  try {
    return fromText('f64', word) ?? JSON.parse(word);
  } catch (cause) {
    if (!/^\s*["[{]/.test(word)) return word;
    throw new ActorError('invalid_args', `The argument ${show(word)} is not JSON: ${messageOf(cause)}`);
  }
}

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null };

export const dynamicToText = (value: unknown): string =>
  typeof value === 'string' ? value : inspect(value, WHOLE);

/**
 * A JSON replacer for the values that `JSON.stringify` would reject (bigints) or lose (such as maps and
 * errors).
 */
function replace(_: string, value: unknown): unknown {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)))
    return toText(value);
  if (value instanceof Map || value instanceof Set || types.isTypedArray(value)) return [...value];
  if (value instanceof ArrayBuffer) return [...new Uint8Array(value)];
  return value instanceof Error ? { name: value.name, message: value.message } : value;
}

export function dynamicToJson(values: readonly unknown[]): string {
  try {
    return JSON.stringify(values, replace);
  } catch (cause) {
    throw new ActorError('unsupported_feature', `The result has no JSON form: ${messageOf(cause)}`, {
      cause,
    });
  }
}
