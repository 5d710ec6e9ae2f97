import { ActorError } from '../../../protocol/errors.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { MAX_BYTES, MAX_DEPTH, MAX_TOKENS, Token } from '../tokens.js';
import {
  ERRORS,
  Flag,
  ITEM_BYTES,
  Key,
  LENGTH_BYTES,
  OBJECT_BYTES,
  type Pair,
  Property,
  TYPED_ARRAYS,
  Type,
} from './types.js';

const VALUE_FUEL = 20;
/** A bigint of this size or more is stored in memory. Its value is then its pointer plus this number. */
const LARGE = 2 ** 51;

const NAMES = new Map<number, string>([
  [Type.Symbol, 'a symbol'],
  [Type.Function, 'a function'],
  [Type.RegExp, 'a regular expression'],
  [Type.Promise, 'a promise'],
]);

function fieldsAt({ memory }: GuestInstance, pointer: number, length: number): DataView {
  const { buffer, byteOffset } = memory.view(pointer, length);
  return new DataView(buffer, byteOffset, length);
}

/** Reads one item of the array at `pointer`. */
export function itemAt(guest: GuestInstance, pointer: number, index: number): Pair {
  const item = fieldsAt(guest, pointer + LENGTH_BYTES + index * ITEM_BYTES, ITEM_BYTES);
  return [item.getFloat64(0, true), item.getUint8(8)];
}

/**
 * Turns one of the guest's values into tokens. The guest's memory may hold anything, so size and depth are bounded.
 */
class ValueReader {
  readonly tokens: unknown[] = [];
  readonly #guest: GuestInstance;
  readonly #seen = new Map<number, number>();
  #bytes = 0;

  constructor(guest: GuestInstance) {
    this.#guest = guest;
  }

  read([value, type]: Pair, depth: number): unknown {
    const { tokens } = this;
    this.#guest.charge(VALUE_FUEL);
    if (depth > MAX_DEPTH || tokens.length > MAX_TOKENS) this.#tooLarge();
    if (type === Type.Undefined) return tokens.push(Token.Undefined);
    if (type === Type.Number) return tokens.push(Token.Number, value);
    if (type === Type.Boolean) return tokens.push(Token.Boolean, Number(value !== 0));
    if (type === Type.BigInt) return tokens.push(Token.BigInt, this.#digits(value));
    const pointer = value >>> 0;
    if (type === Type.Latin1) return tokens.push(Token.Latin1, this.#counted(pointer, 1));
    if (type === Type.Utf16) return tokens.push(Token.Utf16, this.#counted(pointer, 2));
    if (type === Type.Object && pointer === 0) return tokens.push(Token.Null);
    const identity = pointer * 256 + type;
    if (this.#seen.has(identity)) return tokens.push(Token.Again, this.#seen.get(identity));
    this.#seen.set(identity, this.#seen.size);
    for (const part of this.#open(pointer, type)) this.read(part, depth + 1);
    return undefined;
  }

  /** Writes an object's own tokens, and gives the values that follow them. */
  *#open(pointer: number, type: number): Generator<Pair> {
    const { tokens } = this;
    const guest = this.#guest;
    const View = TYPED_ARRAYS.get(type);
    const error = ERRORS.get(type);
    if (type === Type.Array || type === Type.Set || type === Type.Map) {
      const lists = type === Type.Map ? [this.#word(pointer), this.#word(pointer + 4)] : [pointer];
      const count = this.#word(lists[0] as number);
      tokens.push(type === Type.Map ? Token.Map : type === Type.Set ? Token.Set : Token.Array, count);
      for (let i = 0; i < count; i++) for (const list of lists) yield itemAt(guest, list, i);
    } else if (type === Type.Object) {
      const entries = this.#properties(pointer);
      tokens.push(Token.Object, entries.length / 2);
      yield* entries;
    } else if (error) {
      tokens.push(Token.Error, error.name);
      const kind = fieldsAt(guest, pointer + 4, 1).getUint8(0);
      yield [this.#word(pointer), kind === Type.Utf16 ? kind : Type.Latin1];
    } else if (View) {
      const length = this.#word(pointer) * View.BYTES_PER_ELEMENT;
      tokens.push(Token.Bytes, View.name, this.#view(this.#word(pointer + 4) + LENGTH_BYTES, length));
    } else if (type === Type.ArrayBuffer) tokens.push(Token.Bytes, 'ArrayBuffer', this.#counted(pointer, 1));
    else if (type === Type.Date) tokens.push(Token.Date, fieldsAt(guest, pointer, 8).getFloat64(0, true));
    else {
      const what = NAMES.get(type) ?? `a value of Porffor's type ${type}`;
      throw new ActorError('unsupported_feature', `The guest gave ${what}, which cannot leave it`);
    }
  }

  /** Lists the enumerable data properties that have a string for a key, alternating keys and values. */
  #properties(pointer: number): Pair[] {
    const count = fieldsAt(this.#guest, pointer, 2).getUint16(0, true);
    const fields = fieldsAt(this.#guest, pointer + OBJECT_BYTES, count * Property.Bytes);
    this.#countBytes(fields.byteLength);
    const entries: Pair[] = [];
    for (let at = 0; at < fields.byteLength; at += Property.Bytes) {
      const key = fields.getUint32(at + Property.Key, true);
      const flags = fields.getUint8(at + Property.Flags);
      if (key >>> Key.Shift === Key.Symbol || flags & Flag.Accessor || !(flags & Flag.Enumerable)) continue;
      entries.push(
        [key % 2 ** Key.Shift, key >>> Key.Shift === Key.Utf16 ? Type.Utf16 : Type.Latin1],
        [fields.getFloat64(at + Property.Value, true), fields.getUint8(at + Property.Type)],
      );
    }
    return entries;
  }

  /**
   * Gives a bigint's decimal digits. A large one is stored as a byte for its sign, a count at offset 2, and words
   * from the highest down.
   */
  #digits(value: number): string {
    if (Math.abs(value) < LARGE) return String(Math.trunc(value));
    const pointer = (value - LARGE) >>> 0;
    const head = fieldsAt(this.#guest, pointer, 4);
    const words = Buffer.from(this.#view(pointer + 4, head.getUint16(2, true) * 4)).swap32();
    // Converting to decimal takes more than linear time, so it counts for more.
    this.#countBytes(words.length ** 2 / 1024);
    return (head.getUint8(0) ? '-' : '') + BigInt(`0x0${words.toString('hex')}`);
  }

  #word(pointer: number): number {
    return fieldsAt(this.#guest, pointer, 4).getUint32(0, true);
  }

  #counted(pointer: number, unit: number): Uint8Array {
    return this.#view(pointer + LENGTH_BYTES, this.#word(pointer) * unit);
  }

  /** Gives a view of the guest's bytes, which is copied when the reply is sent. */
  #view(pointer: number, length: number): Uint8Array {
    const bytes = this.#guest.memory.view(pointer, length);
    this.#countBytes(length);
    return bytes;
  }

  #countBytes(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes > MAX_BYTES) this.#tooLarge();
    this.#guest.chargeBytes(bytes);
  }

  #tooLarge(): never {
    throw new ActorError('limit_exceeded', 'The guest gave a value that is too large or too deeply nested');
  }
}

export function readValue(guest: GuestInstance, pair: Pair): unknown[] {
  const reader = new ValueReader(guest);
  reader.read(pair, 0);
  return reader.tokens;
}
