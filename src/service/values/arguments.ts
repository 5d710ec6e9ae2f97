import { isUint8Array } from 'node:util/types';
import type { ValueForm } from '../../io/functions.js';
import { unpackWithMaps } from '../../io/msgpack.js';
import { ActorError, show } from '../../protocol/errors.js';
import { fromText } from '../../protocol/json.js';

/* Reads a call's arguments from the JSON or MessagePack of a request. */

const NOT_FINITE = /^[+-]?(nan|inf)/i;
/** The longest string that is parsed as a number. No i64 needs more, and parsing a long bigint is slow. */
const MAX_DIGITS = 80;
/** The deepest nesting that a value may have anywhere in the library. */
const MAX_DEPTH = 1000;

function fromMessagePack(value: unknown, depth: number): unknown {
  // Some encoders write every integer in 64 bits.
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (typeof value !== 'object' || value === null) return value;
  if (isUint8Array(value)) return new Uint8Array(value);
  if (depth > MAX_DEPTH) throw new Error(`it is nested deeper than ${MAX_DEPTH} levels`);
  const read = (item: unknown) => fromMessagePack(item, depth + 1);
  if (Array.isArray(value)) return value.map(read);
  const entries = Array.from(
    value as Map<unknown, unknown>,
    ([key, item]) => [read(key), read(item)] as const,
  );
  return entries.every(([key]) => typeof key === 'string') ? Object.fromEntries(entries) : new Map(entries);
}

/** Parses MessagePack so that every key stays as it was sent. A map with a key that is no string is a `Map`. */
export const parseMessagePack = (bytes: Uint8Array): unknown => fromMessagePack(unpackWithMaps(bytes), 0);

/**
 * Reads a core WebAssembly value. A string that is not a number is passed on, so that the call rejects it with
 * the function's signature.
 */
function readNumber(given: unknown): unknown {
  if (typeof given === 'string' && given.length <= MAX_DIGITS)
    return fromText(NOT_FINITE.test(given) ? 'f64' : 'i64', given) ?? given;
  if (typeof given !== 'object' || given === null) return given;
  throw new ActorError('invalid_args', `An argument must be a number or a string, but is ${show(given)}`);
}

/** Reads `{ base64 }`. Anything else is passed on, and the call takes it if it is bytes or an array of them. */
function readBytes(given: unknown): unknown {
  if (typeof given !== 'object' || given === null || !('base64' in given)) return given;
  const { base64 } = given;
  // Node's decoder would skip what is not base64.
  if (typeof base64 === 'string' && /^[\w+/-]*={0,2}$/.test(base64) && base64.length % 4 !== 1)
    return new Uint8Array(Buffer.from(base64, 'base64'));
  throw new ActorError('invalid_args', `An argument's "base64" is not base64, but ${show(base64)}`);
}

const READERS: Readonly<Record<ValueForm, (given: unknown) => unknown>> = {
  json: (given) => given,
  text: (given) => given,
  bytes: readBytes,
  number: readNumber,
};

/** Converts one value of a request's body to the argument that it stands for. */
export const readArgument = (given: unknown, form: ValueForm): unknown => READERS[form](given);
