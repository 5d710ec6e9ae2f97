import type { ValueType } from './layout.js';
import { toValue, type Value } from './values.js';

const INTEGER = /^(\d+|0x[\da-f]+)$/i;
const DECIMAL = /^(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** A value as text that `fromText` reads back exactly. */
export const toText = (value: Value): string => (Object.is(value, -0) ? '-0' : String(value));

/**
 * Values as the text of a JSON array, in which i64 and non-finite floats are strings.
 * It is text already since `JSON.stringify` would drop the sign of -0.
 */
export const toJson = (values: readonly Value[]): string =>
  `[${values.map((value) => (Number.isFinite(value) ? toText(value) : `"${value}"`)).join(',')}]`;

/** The value of `type` that `text` spells, or `undefined` if it spells none or one out of range. */
export function fromText(type: ValueType, text: string): Value | undefined {
  const negative = text.startsWith('-');
  const unsigned = text.replace(/^[+-]/, '');
  if (type === 'i32' || type === 'i64') {
    if (!INTEGER.test(unsigned)) return undefined;
    const integer = negative ? -BigInt(unsigned) : BigInt(unsigned);
    return toValue(type, type === 'i32' ? Number(integer) : integer);
  }
  if (type !== 'f32' && type !== 'f64') return undefined;
  const size = floatOf(type, unsigned);
  return size !== undefined && negative ? -size : size;
}

function floatOf(type: 'f32' | 'f64', text: string): number | undefined {
  if (/^nan$/i.test(text)) return Number.NaN;
  if (/^inf(inity)?$/i.test(text)) return Number.POSITIVE_INFINITY;
  if (!INTEGER.test(text) && !DECIMAL.test(text)) return undefined;
  const value = Number(text);
  return Number.isFinite(type === 'f32' ? Math.fround(value) : value) ? value : undefined;
}
