import { BYTE_CLASSES, MARK, MAX_DEPTH, MAX_DIGITS, Tag } from './format.js';

// These are taken before a script runs, since it may replace them.
const { create, defineProperty, hasOwn, keys } = Object;
const { isArray } = Array;
const { apply } = Reflect;
const { parse } = JSON;
const setInMap = Map.prototype.set;
const addToSet = Set.prototype.add;

const NO_BYTES = new Uint8Array();

/** Replaces the tagged parts of parsed JSON by the values that they stand for. It trusts nothing in its input. */
class Decoder {
  private readonly objects: object[] = [];
  private readonly bytes: Uint8Array;
  private offset = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  value(node: unknown, depth: number): unknown {
    if (typeof node !== 'object' || node === null) return node;
    // There is room for a list of arguments at the top, and for a tagged primitive at the bottom.
    if (depth > MAX_DEPTH + 1) throw new TypeError(`it is nested deeper than ${MAX_DEPTH} levels`);
    if (isArray(node)) {
      this.keep(node);
      for (let i = 0; i < node.length; i++) node[i] = this.value(node[i], depth + 1);
      return node;
    }
    const record = node as Record<string, unknown>;
    if (hasOwn(record, MARK)) return this.tagged(record[MARK], depth + 1);
    this.keep(record);
    const names = keys(record);
    // Each name is an own property already, so even `__proto__` is assigned like any other.
    for (let i = 0; i < names.length; i++)
      record[names[i] as string] = this.value(record[names[i] as string], depth + 1);
    return record;
  }

  private keep<T extends object>(object: T): T {
    this.objects[this.objects.length] = object;
    return object;
  }

  private tagged(parts: unknown, depth: number): unknown {
    if (!isArray(parts)) throw new TypeError('it has a tag that is no list');
    const first: unknown = parts[1];
    switch (parts[0]) {
      case Tag.Undefined:
        return undefined;
      case Tag.Number:
        if (typeof first === 'string') return +first;
        break;
      case Tag.BigInt:
        if (typeof first === 'string' && first.length <= MAX_DIGITS) return BigInt(first);
        break;
      case Tag.Reference:
        if (typeof first === 'number' && hasOwn(this.objects, first)) return this.objects[first];
        break;
      case Tag.Object:
      case Tag.Dictionary: {
        const record = this.keep<object>(parts[0] === Tag.Object ? {} : create(null));
        for (let i = 1; i < parts.length; i += 2) {
          const key: unknown = parts[i];
          if (typeof key !== 'string') throw new TypeError('it has a key that is no string');
          const value = this.value(parts[i + 1], depth);
          defineProperty(record, key, { value, writable: true, enumerable: true, configurable: true });
        }
        return record;
      }
      case Tag.Map: {
        const map = this.keep(new Map());
        for (let i = 1; i < parts.length; i += 2)
          apply(setInMap, map, [this.value(parts[i], depth), this.value(parts[i + 1], depth)]);
        return map;
      }
      case Tag.Set: {
        const set = this.keep(new Set());
        for (let i = 1; i < parts.length; i++) apply(addToSet, set, [this.value(parts[i], depth)]);
        return set;
      }
      case Tag.Date:
        return this.keep(new Date(typeof first === 'number' ? first : Number.NaN));
      case Tag.Bytes: {
        const make = BYTE_CLASSES.get(first);
        if (make) return this.keep(make(this.take(parts[2])));
      }
    }
    throw new TypeError('it has a malformed tag');
  }

  /** Copies the next `length` bytes. No byte is given twice, so a value is never larger than what was sent. */
  private take(length: unknown): ArrayBuffer {
    if (typeof length !== 'number' || length >>> 0 !== length || this.offset + length > this.bytes.length)
      throw new TypeError('it has fewer bytes than it says');
    const copy = new Uint8Array(this.bytes.subarray(this.offset, this.offset + length));
    this.offset += length;
    return copy.buffer;
  }
}

/** Decodes a value that the host has encoded. */
export function decodeValue(text: string, bytes: Uint8Array = NO_BYTES): unknown {
  return text[0] === MARK ? new Decoder(bytes).value(parse(text.slice(1)), 0) : parse(text);
}

/** Throws if parsed JSON is nested more deeply than the encoder allows. */
function checkDepth(node: unknown, depth: number): void {
  if (typeof node !== 'object' || node === null) return;
  if (depth > MAX_DEPTH) throw new TypeError(`it is nested deeper than ${MAX_DEPTH} levels`);
  for (const item of isArray(node) ? node : Object.values(node)) checkDepth(item, depth + 1);
}

/** Decodes a value that a guest has sent, which may have been made by any means. Throws if it is malformed. */
export function decodeUntrustedValue(text: string, bytes?: Uint8Array): unknown {
  const value = decodeValue(text, bytes);
  // Each level takes two brackets, so a short text cannot be too deep.
  if (text[0] !== MARK && text.length > 2 * MAX_DEPTH) checkDepth(value, 0);
  return value;
}
