import { ActorError, type ErrorCode, show } from './errors.js';
import type { Signature, ValueType } from './layout.js';

/** An i64 is a bigint; the other number types are numbers. */
export type Value = number | bigint;

export const isNumeric = (type: ValueType): boolean =>
  type === 'i32' || type === 'i64' || type === 'f32' || type === 'f64';

export const isPointer = (type: ValueType | undefined): boolean => type === 'i32' || type === 'i64';

export const zeroOf = (type: ValueType): Value => (type === 'i64' ? 0n : 0);

export const showSignature = ({ params, results }: Signature): string =>
  `(${params.join(', ')}) -> (${results.join(', ')})`;

/** `value` as a wasm value of `type`, or `undefined` if it is none. Nothing is coerced. */
export function toValue(type: ValueType, value: unknown): Value | undefined {
  if (typeof value === 'number') {
    if (type === 'i32') return (value | 0) === value || value >>> 0 === value ? value | 0 : undefined;
    if (type === 'i64') return Number.isSafeInteger(value) ? BigInt(value) : undefined;
    return value;
  }
  if (typeof value !== 'bigint' || type !== 'i64') return undefined;
  const signed = BigInt.asIntN(64, value);
  return signed === value || BigInt.asUintN(64, value) === value ? signed : undefined;
}

/** A checked copy of `given`, or `undefined` if it does not fit `types`. `explainMisfit` says why. */
export function toValues(types: readonly ValueType[], given: unknown): Value[] | undefined {
  if (!Array.isArray(given) || given.length !== types.length) return undefined;
  const values = new Array<Value>(types.length);
  for (let i = 0; i < types.length; i++) {
    const value = toValue(types[i] as ValueType, given[i]);
    if (value === undefined) return undefined;
    values[i] = value;
  }
  return values;
}

const EXPECTED: Partial<Record<ValueType, string>> = {
  i32: 'an integer from -2^31 to 2^32-1',
  i64: 'a bigint from -2^63 to 2^64-1, or a safe integer',
};

export const explainValue = (type: ValueType, value: unknown): string =>
  `must be an ${type} (${EXPECTED[type] ?? 'a number'}), but is ${show(value)}`;

export function explainMisfit(types: readonly ValueType[], given: unknown, noun: string): string {
  if (!Array.isArray(given)) return `the ${noun}s must be an array, but are ${show(given)}`;
  if (given.length !== types.length) {
    const plural = types.length === 1 ? '' : 's';
    return `expected ${types.length} ${noun}${plural} (${types.join(', ')}), but got ${given.length}`;
  }
  const bad = types.findIndex((type, i) => toValue(type, given[i]) === undefined);
  return `${noun} ${bad + 1} ${explainValue(types[bad] as ValueType, given[bad])}`;
}

export const canCross = ({ params, results }: Signature): boolean =>
  params.every(isNumeric) && results.every(isNumeric);

export function cannotCross(what: string, signature: Signature): ActorError {
  return new ActorError(
    'unsupported_feature',
    `${what} has the signature ${showSignature(signature)}, and only i32, i64, f32 and f64 can cross ` +
      'between threads. Pass such values through memory instead',
  );
}

export function badArguments(what: string, signature: Signature, given: unknown): ActorError {
  return new ActorError(
    'invalid_args',
    `Cannot call ${what}: ${explainMisfit(signature.params, given, 'argument')}`,
  );
}

/** Converts a guest's pointer or size to an unsigned number. Wasm hands out both as signed. */
export const toAddress = (value: Value): number =>
  typeof value === 'bigint' ? Number(BigInt.asUintN(64, value)) : value >>> 0;

/** Validates an address or a length that a user gave as a number or a bigint. */
export function toSize(value: unknown, what: string): number {
  const size = typeof value === 'bigint' ? Number(value) : value;
  const whole = typeof size === 'number' && Number.isInteger(size);
  if (whole && size >= 0) return size;
  const code: ErrorCode = whole ? 'out_of_bounds' : 'invalid_args';
  throw new ActorError(code, `The ${what} must be a whole number from 0 up, but is ${show(value)}`);
}
