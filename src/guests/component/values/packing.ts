import type { WitType } from '../types.js';
import { MAX_VALUE_SIZE, TOO_LARGE } from './limits.js';

export type HandleType = Extract<WitType, { kind: 'own' | 'borrow' }>;

/** Turns resources into text and back. Each thread has its own idea of what a resource is. */
export interface HandleCodec {
  encode(value: unknown, type: HandleType): string;
  decode(text: string, type: HandleType): unknown;
}

/** Says that a value does not fit its type. The message is a clause that follows the value's path. */
export class Misfit extends Error {
  /** The way to the value, such as `items[2].price`. Each container adds its step while the error passes it. */
  path = '';
  readonly tooLarge: boolean;

  constructor(problem: string, tooLarge = false) {
    super(problem);
    this.tooLarge = tooLarge;
  }

  get explanation(): string {
    return `${this.path} ${this.message}`;
  }
}

/** Adds a step to the front of a misfit's path. Gives back what was thrown, whatever it is. */
export function within(step: string, thrown: unknown): unknown {
  if (thrown instanceof Misfit) thrown.path = step + thrown.path;
  return thrown;
}

const SCRATCH_BYTES = 64 * 1024;

const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** A buffer that the last writer has left. A getter in a value may start a second writer, which then finds none. */
let spare: { bytes: Uint8Array; view: DataView } | undefined;

/** Collects a value as bytes and one text. Strings are joined in the text, which spares encoding each of them. */
export class Writer {
  readonly handles: HandleCodec;
  #bytes: Uint8Array;
  /** It is replaced when the buffer grows, so read it after `reserve`. */
  view: DataView;
  #length = 0;
  #text = '';
  #size = 0;

  constructor(handles: HandleCodec) {
    this.handles = handles;
    this.#bytes = spare?.bytes ?? new Uint8Array(SCRATCH_BYTES);
    this.view = spare?.view ?? viewOf(this.#bytes);
    spare = undefined;
  }

  /** Counts towards the limit on a value's size. */
  count(size: number): void {
    this.#size += size;
    if (this.#size > MAX_VALUE_SIZE) throw new Misfit(TOO_LARGE, true);
  }

  /** Makes room for some bytes, and gives their offset. */
  reserve(length: number): number {
    const offset = this.#length;
    this.#length += length;
    if (this.#length > this.#bytes.length) {
      const grown = new Uint8Array(Math.max(this.#length, 2 * this.#bytes.length));
      grown.set(this.#bytes);
      this.#bytes = grown;
      this.view = viewOf(grown);
    }
    return offset;
  }

  /** Writes a length, the number of a case or a set of flags, in LEB128. */
  unsigned(value: number): void {
    let rest = value >>> 0;
    do {
      const offset = this.reserve(1);
      this.#bytes[offset] = rest < 0x80 ? rest : (rest & 0x7f) | 0x80;
      rest >>>= 7;
    } while (rest > 0);
  }

  string(text: string): void {
    this.count(text.length);
    this.unsigned(text.length);
    this.#text += text;
  }

  bytes(bytes: Uint8Array): void {
    this.count(bytes.length);
    this.unsigned(bytes.length);
    const offset = this.reserve(bytes.length);
    this.#bytes.set(bytes, offset);
  }

  /** Gives the bytes and the text. The writer must not be used afterwards. */
  finish(): [Uint8Array, string] {
    if (this.#bytes.length === SCRATCH_BYTES) spare = { bytes: this.#bytes, view: this.view };
    return [Buffer.from(this.#bytes.subarray(0, this.#length)), this.#text];
  }
}

/** Reads what a `Writer` has collected. */
export class Reader {
  readonly handles: HandleCodec;
  readonly view: DataView;
  readonly #bytes: Uint8Array;
  readonly #text: string;
  #offset = 0;
  #textOffset = 0;

  constructor(bytes: Uint8Array, text: string, handles: HandleCodec) {
    this.handles = handles;
    this.view = viewOf(bytes);
    this.#bytes = bytes;
    this.#text = text;
  }

  /** Moves past some bytes, and gives their offset. */
  skip(length: number): number {
    const offset = this.#offset;
    this.#offset += length;
    return offset;
  }

  unsigned(): number {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = this.view.getUint8(this.#offset++);
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }
  }

  string(): string {
    const start = this.#textOffset;
    this.#textOffset += this.unsigned();
    return this.#text.slice(start, this.#textOffset);
  }

  bytes(): Uint8Array {
    const length = this.unsigned();
    const offset = this.skip(length);
    return new Uint8Array(this.#bytes.subarray(offset, offset + length));
  }
}
