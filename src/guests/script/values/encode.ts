import {
  BYTE_CLASSES,
  type EncodedValue,
  MARK,
  MAX_BYTES,
  MAX_DEPTH,
  MAX_DIGITS,
  MAX_TEXT_LENGTH,
  SafeMap,
  Tag,
} from './format.js';

// These are taken before a script runs, since it may replace them.
const { getOwnPropertySymbols, getPrototypeOf, hasOwn, keys } = Object;
const { isArray } = Array;
const { isView } = ArrayBuffer;
const { apply } = Reflect;
const { stringify } = JSON;
const { getTime } = Date.prototype;
const forEachOfMap = Map.prototype.forEach;
const forEachOfSet = Set.prototype.forEach;
const OBJECT_PROTOTYPE = Object.prototype;
const ARRAY_PROTOTYPE = Array.prototype;

/** How many levels of a path a message shows. */
const SHOWN_DEPTH = 20;
const MAX_QUOTED_KEYS = 256;
const MAX_QUOTED_KEY_LENGTH = 32;
const ADVICE = 'Only primitives, plain objects, arrays, Map, Set, Date and bytes can cross';

/** A value that cannot cross. Its path is added as the error propagates, so that a successful walk builds none. */
export class UnsupportedValue {
  /** Where the fault is inside the value, such as `.items[2].price`. */
  path = '';
  /** What is wrong, as a clause whose subject is the path. */
  readonly problem: string;
  /** True if the value as a whole is too large. It then has no path. */
  readonly tooLarge: boolean;

  constructor(problem: string, tooLarge = false) {
    this.problem = problem;
    this.tooLarge = tooLarge;
  }
}

/** Adds one step to the path of an `UnsupportedValue`, and gives the error back. */
function within(error: unknown, key: string | number, depth: number): unknown {
  if (error instanceof UnsupportedValue && !error.tooLarge && depth <= SHOWN_DEPTH) {
    const isWord = typeof key === 'string' && /^[a-z_$][\w$]{0,60}$/i.test(key);
    const shown = typeof key === 'string' ? stringify(key.slice(0, 80)) : key;
    error.path = (isWord ? `.${key}` : `[${shown}]`) + error.path;
  }
  return error;
}

/** The name of an object's class. Names also match for values from another realm, such as a test runner's sandbox. */
function classOf(prototype: object): string {
  const name: unknown = hasOwn(prototype, 'constructor') && prototype.constructor?.name;
  return (typeof name === 'string' && name) || 'an unnamed class';
}

/** The JSON of the first keys that were seen. Most keys come again and again, and the engine is slow to quote one. */
const quotedKeys: Record<string, string> = Object.create(null);
let quotedKeyCount = 0;

function quoteKey(name: string): string {
  const quoted = stringify(name);
  if (quotedKeyCount < MAX_QUOTED_KEYS && name.length <= MAX_QUOTED_KEY_LENGTH) {
    quotedKeys[name] = quoted;
    quotedKeyCount++;
  }
  return quoted;
}

/** Writes the text in one pass, so that each getter is read once and no `toJSON` is called. */
class Encoder {
  tagged = false;
  chunks: Uint8Array[] | undefined = undefined;
  byteLength = 0;
  /** About how long the text has become. It is counted on the way, so that a huge value is refused early. */
  private length = 0;
  private objects = 0;
  /** The first object is kept apart, since most values have no other and then need no map. */
  private root: object | undefined = undefined;
  private positions: Map<object, number> | undefined = undefined;

  value(value: unknown, outerDepth: number): string {
    this.length += typeof value === 'string' ? value.length + 2 : 2;
    if (this.length > MAX_TEXT_LENGTH) throw textTooLong();
    switch (typeof value) {
      case 'string':
        return stringify(value);
      case 'number':
        if (value === 0 ? 1 / value > 0 : value - value === 0) return `${value}`;
        return this.tag(Tag.Number, `,"${value === 0 ? '-0' : value}"`);
      case 'object':
        if (value === null) return 'null';
        break;
      case 'boolean':
        return value ? 'true' : 'false';
      case 'undefined':
        return this.tag(Tag.Undefined, '');
      case 'bigint': {
        const digits = `${value}`;
        if (digits.length > MAX_DIGITS)
          throw new UnsupportedValue(`is a bigint of over ${MAX_DIGITS} digits`);
        this.length += digits.length;
        return this.tag(Tag.BigInt, `,"${digits}"`);
      }
      default:
        throw new UnsupportedValue(`is a ${typeof value}. ${ADVICE}`);
    }
    // Objects are handled here too, since the engine's stack has room for only two frames for each level.
    const depth = outerDepth + 1;
    if (this.objects === 0) this.root = value;
    else {
      this.positions ??= new SafeMap();
      const position = value === this.root ? 0 : this.positions.get(value);
      if (position !== undefined) return this.tag(Tag.Reference, `,${position}`);
      this.positions.set(value, this.objects);
    }
    this.objects++;
    if (depth > MAX_DEPTH) throw new UnsupportedValue(`is nested deeper than ${MAX_DEPTH} levels`);
    const prototype = getPrototypeOf(value) as object | null;
    if (prototype === null) return this.record(value, Tag.Dictionary, depth);
    const name =
      prototype === OBJECT_PROTOTYPE
        ? 'Object'
        : prototype === ARRAY_PROTOTYPE
          ? 'Array'
          : classOf(prototype);
    if (name === 'Object') return this.record(value, hasOwn(value, MARK) ? Tag.Object : undefined, depth);
    if (name === 'Array' && isArray(value)) return this.array(value, depth);
    if (name === 'Map' || name === 'Set') return this.collection(value, name === 'Map', depth);
    if (name === 'Date') return this.tag(Tag.Date, `,${stringify(apply(getTime, value, []))}`);
    // A script has no Buffer.
    return this.bytes(value, name === 'Buffer' ? 'Uint8Array' : name);
  }

  private tag(tag: number, rest: string): string {
    this.tagged = true;
    this.length += 7;
    return `{"$":[${tag}${rest}]}`;
  }

  private array(items: readonly unknown[], depth: number): string {
    const { length } = items;
    if (length > MAX_TEXT_LENGTH / 2) throw textTooLong();
    let text = '[';
    let i = 0;
    try {
      for (; i < length; i++)
        text += i === 0 ? this.value(items[i], depth) : `,${this.value(items[i], depth)}`;
    } catch (error) {
      throw within(error, i, depth);
    }
    return `${text}]`;
  }

  /** Writes an object as JSON, or with `tag` as a list of keys and values. */
  private record(record: object, tag: number | undefined, depth: number): string {
    if (getOwnPropertySymbols(record).length > 0) throw new UnsupportedValue('has a symbol for a key');
    const names = keys(record);
    const separator = tag === undefined ? ':' : ',';
    let text = '';
    let name = '';
    try {
      for (let i = 0; i < names.length; i++) {
        name = names[i] as string;
        this.length += name.length;
        const item = this.value((record as Record<string, unknown>)[name], depth);
        text += (i === 0 ? '' : ',') + (quotedKeys[name] ?? quoteKey(name)) + separator + item;
      }
    } catch (error) {
      throw within(error, name, depth);
    }
    return tag === undefined ? `{${text}}` : this.tag(tag, text && `,${text}`);
  }

  private collection(collection: object, keyed: boolean, depth: number): string {
    const parts: unknown[] = [];
    const collect = (item: unknown, key: unknown) => {
      if (keyed) parts[parts.length] = key;
      parts[parts.length] = item;
    };
    apply(keyed ? forEachOfMap : forEachOfSet, collection, [collect]);
    let text = '';
    let i = 0;
    try {
      for (; i < parts.length; i++) text += `,${this.value(parts[i], depth)}`;
    } catch (error) {
      // An entry goes by its key if that can be shown, and else by its position.
      const key = keyed ? parts[i & ~1] : i;
      throw within(error, typeof key === 'string' || typeof key === 'number' ? key : i >> 1, depth);
    }
    return this.tag(keyed ? Tag.Map : Tag.Set, text);
  }

  private bytes(value: object, name: string): string {
    // A class of the user's own may have the name of one of these.
    if (!BYTE_CLASSES.has(name) || !(isView(value) || name === 'ArrayBuffer'))
      throw new UnsupportedValue(`is an instance of ${name}. ${ADVICE}`);
    const bytes = isView(value)
      ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
      : new Uint8Array(value as ArrayBuffer);
    this.byteLength += bytes.length;
    if (this.byteLength > MAX_BYTES)
      throw new UnsupportedValue(`holds more than ${MAX_BYTES / 2 ** 20} MiB of bytes`, true);
    this.chunks ??= [];
    this.chunks[this.chunks.length] = bytes;
    return this.tag(Tag.Bytes, `,"${name}",${bytes.length}`);
  }
}

const textTooLong = (): UnsupportedValue =>
  new UnsupportedValue(
    `takes more than ${MAX_TEXT_LENGTH} characters as JSON. Pass large data as bytes`,
    true,
  );

function concatenate(chunks: readonly Uint8Array[], length: number): Uint8Array {
  const all = new Uint8Array(length);
  for (let i = 0, offset = 0; i < chunks.length; i++) {
    const chunk = chunks[i] as Uint8Array;
    all.set(chunk, offset);
    offset += chunk.length;
  }
  return all;
}

function encode(value: unknown, depth: number): EncodedValue {
  const encoder = new Encoder();
  const json = encoder.value(value, depth);
  const text = encoder.tagged ? MARK + json : json;
  if (text.length > MAX_TEXT_LENGTH) throw textTooLong();
  return encoder.chunks ? [text, concatenate(encoder.chunks, encoder.byteLength)] : [text];
}

/** Encodes a copy of a value, whose bytes own their buffer. Throws `UnsupportedValue`, or whatever a getter throws. */
export const encodeValue = (value: unknown): EncodedValue => encode(value, 0);

/** Like `encodeValue`, for a list of arguments. The list does not count as a level. */
export const encodeArguments = (args: readonly unknown[]): EncodedValue => encode(args, -1);
