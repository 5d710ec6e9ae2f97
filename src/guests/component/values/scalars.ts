import { isUint8Array } from 'node:util/types';
import { show } from '../../../protocol/errors.js';
import type { Primitive } from '../types.js';
import { Misfit } from './packing.js';

/** A type of a fixed size whose values hold no others. */
export type ScalarKind = Exclude<Primitive, 'string'>;

/** How a scalar lies in bytes. That is the same in a guest's memory and between the threads. */
export interface Scalar {
  readonly size: 1 | 2 | 4 | 8;
  /** Throws a `Misfit` unless the value has exactly this type. */
  check(value: unknown): void;
  read(view: DataView, offset: number): unknown;
  write(view: DataView, offset: number, value: never): void;
}

export const misfit = (expected: string, value: unknown): Misfit =>
  new Misfit(
    value === undefined
      ? `must be ${expected}, but is missing`
      : `must be ${expected}, but is ${show(value)}`,
  );

/** A NaN can carry bits that differ between machines, so only the canonical one crosses. */
export const canonical = (value: number): number => (Number.isNaN(value) ? Number.NaN : value);

/** Whether a string has no lone surrogate. Node 20 has the method, but the library of types in use does not. */
const isWellFormed = (text: string): boolean =>
  (text as unknown as { isWellFormed(): boolean }).isWellFormed();

export function checkString(value: unknown): asserts value is string {
  if (typeof value !== 'string') throw misfit('a string', value);
  if (!isWellFormed(value)) throw new Misfit('must be Unicode text, but has a lone surrogate');
}

export function checkBytes(value: unknown): asserts value is Uint8Array {
  if (!isUint8Array(value)) throw misfit('a Uint8Array (list<u8>)', value);
}

const integer = (kind: string, min: number, max: number) => (value: unknown) => {
  if (!Number.isInteger(value) || (value as number) < min || (value as number) > max)
    throw misfit(`a whole number from ${min} to ${max} (${kind})`, value);
};

const bigInteger = (kind: string, min: bigint, max: bigint) => (value: unknown) => {
  if (typeof value !== 'bigint' || value < min || value > max)
    throw misfit(`a bigint from ${min} to ${max} (${kind})`, value);
};

function checkFloat(value: unknown): void {
  if (typeof value !== 'number') throw misfit('a number', value);
}

export const SCALARS: Readonly<Record<ScalarKind, Scalar>> = {
  bool: {
    size: 1,
    check(value) {
      if (typeof value !== 'boolean') throw misfit('a boolean', value);
    },
    read: (view, offset) => view.getUint8(offset) !== 0,
    write: (view, offset, value: boolean) => view.setUint8(offset, value ? 1 : 0),
  },
  s8: {
    size: 1,
    check: integer('s8', -0x80, 0x7f),
    read: (view, offset) => view.getInt8(offset),
    write: (view, offset, value: number) => view.setInt8(offset, value),
  },
  u8: {
    size: 1,
    check: integer('u8', 0, 0xff),
    read: (view, offset) => view.getUint8(offset),
    write: (view, offset, value: number) => view.setUint8(offset, value),
  },
  s16: {
    size: 2,
    check: integer('s16', -0x8000, 0x7fff),
    read: (view, offset) => view.getInt16(offset, true),
    write: (view, offset, value: number) => view.setInt16(offset, value, true),
  },
  u16: {
    size: 2,
    check: integer('u16', 0, 0xffff),
    read: (view, offset) => view.getUint16(offset, true),
    write: (view, offset, value: number) => view.setUint16(offset, value, true),
  },
  s32: {
    size: 4,
    check: integer('s32', -0x80000000, 0x7fffffff),
    read: (view, offset) => view.getInt32(offset, true),
    write: (view, offset, value: number) => view.setInt32(offset, value, true),
  },
  u32: {
    size: 4,
    check: integer('u32', 0, 0xffffffff),
    read: (view, offset) => view.getUint32(offset, true),
    write: (view, offset, value: number) => view.setUint32(offset, value, true),
  },
  s64: {
    size: 8,
    check: bigInteger('s64', -(2n ** 63n), 2n ** 63n - 1n),
    read: (view, offset) => view.getBigInt64(offset, true),
    write: (view, offset, value: bigint) => view.setBigInt64(offset, value, true),
  },
  u64: {
    size: 8,
    check: bigInteger('u64', 0n, 2n ** 64n - 1n),
    read: (view, offset) => view.getBigUint64(offset, true),
    write: (view, offset, value: bigint) => view.setBigUint64(offset, value, true),
  },
  f32: {
    size: 4,
    check: checkFloat,
    read: (view, offset) => canonical(view.getFloat32(offset, true)),
    write: (view, offset, value: number) => view.setFloat32(offset, canonical(value), true),
  },
  f64: {
    size: 8,
    check: checkFloat,
    read: (view, offset) => canonical(view.getFloat64(offset, true)),
    write: (view, offset, value: number) => view.setFloat64(offset, canonical(value), true),
  },
  char: {
    size: 4,
    check(value) {
      const fits =
        typeof value === 'string' &&
        value.length === ((value.codePointAt(0) ?? 0) > 0xffff ? 2 : 1) &&
        isWellFormed(value);
      if (!fits) throw misfit('a string of one Unicode character (char)', value);
    },
    read: (view, offset) => String.fromCodePoint(view.getUint32(offset, true)),
    write: (view, offset, value: string) => view.setUint32(offset, value.codePointAt(0) as number, true),
  },
};
