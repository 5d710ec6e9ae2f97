import { ActorError } from '../../../protocol/errors.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { Token } from '../tokens.js';
import { Flag, ITEM_BYTES, Key, LENGTH_BYTES, OBJECT_BYTES, type Pair, Property, Type } from './types.js';

/** The size that Porffor gives every array and object. It never moves one, nor checks for its end. */
const CONTAINER_BYTES = 16384;
/** The end of the memory that can be used, since a key's pointer has 30 bits. */
const CEILING = 2 ** Key.Shift;

/**
 * Allocates arguments in pages of its own, apart from those that the guest's allocator adds. Like that allocator, it
 * frees nothing.
 */
export class Arena {
  next = 0;
  end = 0;
  readonly #guest: GuestInstance;

  constructor(guest: GuestInstance) {
    this.#guest = guest;
  }

  /** Allocates a zeroed block. It has a few bytes to spare, because the guest reads whole words. */
  allocate(bytes: number): Buffer {
    const { memory, room } = this.#guest;
    const size = Math.ceil(bytes / 8) * 8 + 8;
    this.#guest.chargeBytes(size);
    if (this.next + size > this.end) {
      const start = this.end === memory.size ? this.next : memory.size;
      if (start + size > Math.min(CEILING, memory.size + room) || !memory.growTo(start + size)) {
        throw new ActorError(
          'malloc_failed',
          'The memory has no room for the arguments. Porffor frees nothing: start a new actor, or raise limits.memoryBytes',
        );
      }
      [this.next, this.end] = [start, memory.size];
    }
    const { buffer, byteOffset } = memory.view(this.next, size).fill(0);
    this.next += size;
    return Buffer.from(buffer, byteOffset, size);
  }
}

/** The hash by which the guest looks up a property's key, which is a variant of xxHash32. */
function hashOf(key: Uint8Array): number {
  const words = Buffer.concat([key], key.length - (key.length % 4) + 4);
  let hash = 374761393 + key.length;
  for (let at = 0; at < words.length; at += 4) {
    hash += Math.imul(words.readInt32LE(at), 3266489917);
    hash = Math.imul((hash << 17) | (hash >>> 15), 668265263);
  }
  hash = Math.imul(hash ^ (hash >>> 15), 2246822519);
  hash = Math.imul(hash ^ (hash >>> 13), 3266489917);
  return hash ^ (hash >>> 16);
}

/** Makes the guest's values from the tokens of arguments. */
export function writeValues(guest: GuestInstance, arena: Arena, tokens: readonly unknown[]): Pair[] {
  const seen: Pair[] = [];
  let at = 0;

  function text(bytes: Uint8Array, wide: boolean): Pair {
    const block = arena.allocate(LENGTH_BYTES + bytes.length);
    block.writeUInt32LE(wide ? bytes.length / 2 : bytes.length);
    block.set(bytes, LENGTH_BYTES);
    return [block.byteOffset, wide ? Type.Utf16 : Type.Latin1];
  }

  /**
   * Writes an array or an object. It is filled in a separate buffer first, because writing its items may grow the
   * memory.
   */
  function container(type: number, head: number, each: number, fill: (slot: Buffer) => void): Pair {
    const count = tokens[at++] as number;
    const body = Buffer.alloc(head + count * each);
    const pair = [arena.allocate(Math.max(body.length, CONTAINER_BYTES)).byteOffset, type] as const;
    seen.push(pair);
    body.writeUInt32LE(count);
    for (let i = 0; i < count; i++) fill(body.subarray(head + i * each));
    guest.memory.view(pair[0], body.length).set(body);
    return pair;
  }

  function item(slot: Buffer): void {
    const [value, type] = take();
    slot.writeUInt8(type, slot.writeDoubleLE(value));
  }

  function property(slot: Buffer): void {
    slot.writeInt32LE(hashOf(tokens[at + 1] as Uint8Array));
    const [key, kind] = take();
    const [value, type] = take();
    slot.writeUInt32LE(key + (kind === Type.Utf16 ? Key.Utf16 * CEILING : 0), Property.Key);
    slot.writeDoubleLE(value, Property.Value);
    slot.writeUInt8(Flag.Configurable | Flag.Enumerable | Flag.Writable, Property.Flags);
    slot.writeUInt8(type, Property.Type);
  }

  function take(): Pair {
    const token = tokens[at++];
    switch (token) {
      case Token.Null:
        return [0, Type.Object];
      case Token.Boolean:
        return [tokens[at++] as number, Type.Boolean];
      case Token.Number:
        return [guest.atBoundary(tokens[at++] as number), Type.Number];
      case Token.BigInt:
        return [Number(tokens[at++]), Type.BigInt];
      case Token.Latin1:
      case Token.Utf16:
        return text(tokens[at++] as Uint8Array, token === Token.Utf16);
      case Token.Again:
        return seen[tokens[at++] as number] as Pair;
      case Token.Array:
        return container(Type.Array, LENGTH_BYTES, ITEM_BYTES, item);
      case Token.Object:
        return container(Type.Object, OBJECT_BYTES, Property.Bytes, property);
      default:
        return [0, Type.Undefined];
    }
  }

  const pairs: Pair[] = [];
  while (at < tokens.length) pairs.push(take());
  return pairs;
}
