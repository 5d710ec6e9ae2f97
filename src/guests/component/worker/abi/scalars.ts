import { flagsFromBits, flagsToBits } from '../../values/flags.js';
import { OBJECT_SIZE, SLOT_SIZE } from '../../values/limits.js';
import type { HandleType } from '../../values/packing.js';
import { canonical, SCALARS, type ScalarKind } from '../../values/scalars.js';
import type { CallContext } from './context.js';
import type { Representation } from './handle-table.js';
import { trap } from './trap.js';
import { type CoreType, type CoreValue, unsignedAt, type ValueAbi } from './value-abi.js';

/* The types that flatten to one core value: numbers, booleans, characters, flags and handles. */

const same = (value: CoreValue): CoreValue => value;

/** For each type, its core type and the conversions from and to that. Lifting ignores a core value's surplus bits. */
const FLAT: Record<
  Exclude<ScalarKind, 'char'>,
  readonly [type: CoreType, lift: (core: never) => unknown, lower: (value: never) => CoreValue]
> = {
  bool: ['i32', (core: number) => core !== 0, (value: boolean) => (value ? 1 : 0)],
  s8: ['i32', (core: number) => (core << 24) >> 24, same],
  u8: ['i32', (core: number) => core & 0xff, same],
  s16: ['i32', (core: number) => (core << 16) >> 16, same],
  u16: ['i32', (core: number) => core & 0xffff, same],
  s32: ['i32', (core: number) => core | 0, same],
  u32: ['i32', (core: number) => core >>> 0, same],
  s64: ['i64', (core: bigint) => BigInt.asIntN(64, core), same],
  u64: ['i64', (core: bigint) => BigInt.asUintN(64, core), same],
  f32: ['f32', canonical, canonical],
  f64: ['f64', canonical, canonical],
};

/** A type whose values are an unsigned integer of `size` bytes underneath. */
export function unsignedAbi(
  size: 1 | 2 | 4,
  fromInteger: (context: CallContext, integer: number) => unknown,
  toInteger: (context: CallContext, value: unknown) => number,
): ValueAbi {
  const { read, write } = SCALARS[size === 1 ? 'u8' : size === 2 ? 'u16' : 'u32'];
  return {
    size,
    alignment: size,
    flat: ['i32'],
    load: (context, pointer) => fromInteger(context, read(context.memory.view, pointer) as number),
    store: (context, pointer, value) =>
      write(context.memory.view, pointer, toInteger(context, value) as never),
    lift: (context, core, at) => fromInteger(context, unsignedAt(core, at)),
    lower: (context, core, value) => void core.push(toInteger(context, value)),
  };
}

const CHAR = unsignedAbi(
  4,
  (_, code) => {
    if (code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
      throw trap(`invalid char: 0x${code.toString(16)} is no Unicode scalar value`);
    return String.fromCodePoint(code);
  },
  (_, value) => (value as string).codePointAt(0) as number,
);

export function scalarAbi(kind: ScalarKind): ValueAbi {
  if (kind === 'char') return CHAR;
  const { size, read, write } = SCALARS[kind];
  const [type, lift, lower] = FLAT[kind];
  return {
    size,
    alignment: size,
    flat: [type],
    load: (context, pointer) => read(context.memory.view, pointer),
    store: (context, pointer, value) => write(context.memory.view, pointer, value as never),
    lift: (_, core, at) => lift(core[at] as never),
    lower: (_, core, value) => void core.push(lower(value as never)),
  };
}

export const flagsAbi = (keys: readonly string[]): ValueAbi =>
  unsignedAbi(
    keys.length <= 8 ? 1 : keys.length <= 16 ? 2 : 4,
    (context, bits) => {
      context.count(OBJECT_SIZE + SLOT_SIZE * keys.length);
      return flagsFromBits(keys, bits);
    },
    (_, flags) => flagsToBits(keys, flags as Record<string, unknown>),
  );

export const handleAbi = ({ kind, resource }: HandleType): ValueAbi =>
  unsignedAbi(
    4,
    (context, index) => {
      context.count(OBJECT_SIZE);
      return kind === 'own' ? context.liftOwn(index, resource) : context.liftBorrow(index, resource);
    },
    (context, rep) =>
      kind === 'own'
        ? context.lowerOwn(rep as Representation, resource)
        : context.lowerBorrow(rep as Representation, resource),
  );
