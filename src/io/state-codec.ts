import { ActorError, show } from '../protocol/errors.js';
import { viewOf } from './memory.js';
import { checkHeapRoom } from './msgpack.js';

/*
 * The tags with which host state is encoded as plain MessagePack values. They are part of stored formats.
 * msgpackr's own extensions would silently change -0, a `__proto__` key, a lone surrogate, a class's instance
 * and a function.
 */
const Tag = {
  Undefined: 0,
  NegativeZero: 1,
  BigInt: 2,
  Utf16: 3,
  Again: 4,
  Array: 5,
  Object: 6,
  Dictionary: 7,
  Map: 8,
  Set: 9,
  Date: 10,
  Bytes: 11,
} as const;

const MAX_DEPTH = 1000;
/**
 * The longest bigint that is stored. There is a limit because parsing a bigint takes more than linear time.
 */
const MAX_DIGITS = 100_000;
/**
 * The encoding of `undefined`. It is shared, since a sparse array can have many holes while taking no memory
 * for them.
 */
const UNDEFINED = [Tag.Undefined];

const VIEWS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  DataView,
];
const BYTE_KINDS = new Map<string, (buffer: ArrayBuffer) => object>([
  ['ArrayBuffer', (buffer) => buffer],
  ['Buffer', (buffer) => Buffer.from(buffer)],
  ...VIEWS.map((View) => [View.name, (buffer: ArrayBuffer) => Reflect.construct(View, [buffer])] as const),
]);

/** UTF-8 has no lone surrogate, and msgpackr without its native part drops a byte-order mark. */
const LONE_SURROGATE = /\p{Surrogate}/u;
const BYTE_ORDER_MARK = 0xfeff;

/**
 * Thrown for a value that cannot be stored. The path is added as the error propagates, so that a successful
 * walk builds no strings.
 */
class UnsupportedValue extends Error {
  path = '';
}

/**
 * Returns the name of a value's class. Names also match for values from another realm, such as a test
 * runner's sandbox.
 */
function kindOf(value: object): string {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return 'Dictionary';
  return (Object.hasOwn(prototype, 'constructor') && prototype.constructor.name) || 'an unnamed class';
}

class Encoder {
  readonly #seen = new Map<object, number>();
  readonly #canonical: boolean;

  constructor(canonical: boolean) {
    this.#canonical = canonical;
  }

  value(value: unknown, depth: number): unknown {
    if (value === null || typeof value === 'boolean') return value;
    if (value === undefined) return UNDEFINED;
    if (this.#canonical && Number.isNaN(value)) return Number.NaN;
    if (typeof value === 'number') return Object.is(value, -0) ? [Tag.NegativeZero] : value;
    if (typeof value === 'bigint') {
      const digits = value.toString();
      if (digits.length > MAX_DIGITS) throw new UnsupportedValue(`is a bigint of over ${MAX_DIGITS} digits`);
      return [Tag.BigInt, digits];
    }
    if (typeof value === 'string')
      return value.charCodeAt(0) === BYTE_ORDER_MARK || LONE_SURROGATE.test(value)
        ? [Tag.Utf16, Buffer.from(value, 'utf16le')]
        : value;
    if (typeof value !== 'object') throw new UnsupportedValue(`is a ${typeof value}`);
    const number = this.#seen.get(value);
    if (number !== undefined) return [Tag.Again, number];
    if (depth >= MAX_DEPTH) throw new UnsupportedValue(`is nested deeper than ${MAX_DEPTH} levels`);
    this.#seen.set(value, this.#seen.size);
    return this.#object(value, depth + 1);
  }

  #object(value: object, depth: number): unknown[] {
    const kind = kindOf(value);
    if (this.#canonical && kind === 'Buffer') return [Tag.Bytes, 'Uint8Array', value];
    switch (kind) {
      case 'Array':
        checkHeapRoom((value as unknown[]).length);
        return this.#entries(Tag.Array, (value as unknown[]).entries(), false, depth);
      case 'Object':
      case 'Dictionary': {
        if (Object.getOwnPropertySymbols(value).length > 0)
          throw new UnsupportedValue('has a symbol for a key');
        const entries = Object.entries(value);
        if (this.#canonical) entries.sort(([a], [b]) => (a < b ? -1 : 1));
        return this.#entries(Tag[kind], entries, true, depth);
      }
      case 'Map':
        return this.#entries(Tag.Map, value as Map<unknown, unknown>, true, depth);
      case 'Set':
        return this.#entries(Tag.Set, [...(value as Set<unknown>)].entries(), false, depth);
      case 'Date':
        return [Tag.Date, (value as Date).getTime()];
    }
    if (!BYTE_KINDS.has(kind)) throw new UnsupportedValue(`is an instance of ${kind}`);
    return [Tag.Bytes, kind, viewOf(value, 'state')];
  }

  #entries(tag: number, entries: Iterable<[unknown, unknown]>, keyed: boolean, depth: number): unknown[] {
    const out: unknown[] = [tag];
    for (const [key, item] of entries) {
      try {
        if (keyed) out.push(this.value(key, depth));
        out.push(this.value(item, depth));
      } catch (error) {
        if (error instanceof UnsupportedValue && depth <= 20) {
          const word = typeof key === 'string' && /^[a-z_$][\w$]{0,60}$/i.test(key) && tag !== Tag.Map;
          error.path = (word ? `.${key}` : `[${show(key)}]`) + error.path;
        }
        throw error;
      }
    }
    return out;
  }
}

export interface EncodingOptions {
  /** How many outer levels only wrap values, and so do not count against the limit on depth. */
  readonly wrapperLevels?: number;
  /**
   * Encodes for comparing, which ignores the order of an object's keys, the bits of a NaN, and whether bytes are a
   * Buffer. Hashes of this form are stored, so it must not change.
   */
  readonly canonical?: boolean;
}

/**
 * Encodes host state for packing. A value that would not decode the same is refused, with its path. Bytes are
 * not copied, so pack the result at once.
 */
export function encodeState(
  state: unknown,
  { wrapperLevels = 0, canonical = false }: EncodingOptions = {},
): unknown {
  try {
    return new Encoder(canonical).value(state, -wrapperLevels);
  } catch (error) {
    if (!(error instanceof UnsupportedValue)) throw error;
    throw new ActorError(
      'unsupported_feature',
      `The host state cannot be saved: state${error.path} ${error.message}. It may hold primitives, plain ` +
        'objects, arrays, Map, Set, Date and bytes; pass anything else as context',
      { cause: error },
    );
  }
}

/** Says why `encodeState` refused a value, with the path from `root`, such as `args[0].price is a function`. */
export function explainRefusal({ cause }: Error, root: string): string | undefined {
  return cause instanceof UnsupportedValue ? `${root}${cause.path} ${cause.message}` : undefined;
}

/**
 * Checks that a key is a string. Anything else would be converted to text, which never ends for arrays that
 * share their parts.
 */
function asKey(key: unknown): string {
  if (typeof key === 'string') return key;
  throw new Error(`the state has ${show(key)} for a key`);
}

function decode(encoded: unknown, seen: unknown[]): unknown {
  if (!Array.isArray(encoded)) {
    if (encoded === null || ['boolean', 'number', 'string'].includes(typeof encoded)) return encoded;
    throw new Error(`${show(encoded)} is no encoded state`);
  }
  const [tag, first, second] = encoded as unknown[];
  const keep = <T>(value: T): T => {
    seen.push(value);
    return value;
  };
  const fill = <T>(
    target: T,
    keyed: boolean,
    put: (target: T, item: unknown, key: unknown) => unknown,
  ): T => {
    keep(target);
    for (let i = 1; i < encoded.length; i++) {
      const key = keyed ? decode(encoded[i++], seen) : undefined;
      put(target, decode(encoded[i], seen), key);
    }
    return target;
  };
  switch (tag) {
    case Tag.Undefined:
      return undefined;
    case Tag.NegativeZero:
      return -0;
    case Tag.BigInt:
      if (typeof first === 'string' && first.length <= MAX_DIGITS) return BigInt(first);
      break;
    case Tag.Utf16:
      return Buffer.from(viewOf(first, 'text')).toString('utf16le');
    case Tag.Again:
      if (typeof first === 'number' && first in seen) return seen[first];
      break;
    case Tag.Array:
      return fill([] as unknown[], false, (list, item) => list.push(item));
    case Tag.Object:
    case Tag.Dictionary:
      // Defined, not assigned, so that `__proto__` is a key like any other.
      return fill((tag === Tag.Object ? {} : Object.create(null)) as object, true, (target, value, key) =>
        Object.defineProperty(target, asKey(key), {
          value,
          writable: true,
          enumerable: true,
          configurable: true,
        }),
      );
    case Tag.Map:
      return fill(new Map(), true, (map, item, key) => map.set(key, item));
    case Tag.Set:
      return fill(new Set(), false, (set, item) => set.add(item));
    case Tag.Date:
      return keep(new Date(first as number));
    case Tag.Bytes: {
      const make = BYTE_KINDS.get(first as string);
      if (make) return keep(make(new Uint8Array(viewOf(second, 'bytes')).buffer));
    }
  }
  throw new Error(`the state holds a bad value under the tag ${show(tag)}`);
}

/** Decodes host state. Throws a plain error if `encoded` is not something that `encodeState` made. */
export const decodeState = (encoded: unknown): unknown => decode(encoded, []);
