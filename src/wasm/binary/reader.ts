import { ActorError } from '../../protocol/errors.js';

// A name may begin with U+FEFF, which is then part of it.
const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

/** A cursor over the binary format's primitives. Reading past the end throws `UnexpectedEnd`. */
export class BinaryReader {
  readonly #bytes: Uint8Array;
  offset = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get remaining(): number {
    return this.#bytes.length - this.offset;
  }

  peek(): number {
    const byte = this.#bytes[this.offset];
    if (byte === undefined) throw new UnexpectedEnd();
    return byte;
  }

  byte(): number {
    const byte = this.peek();
    this.offset++;
    return byte;
  }

  /** Consumes the next byte if it is the one given. */
  accept(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.offset++;
    return true;
  }

  /** An unsigned LEB128 of up to 64 bits. Past 2^53 it is rounded, which only a table's maximum can be. */
  uint(): number {
    let value = 0;
    for (let scale = 1; scale <= 2 ** 63; scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new ActorError('invalid_wasm', 'The module holds a number of more than 64 bits. Build it again.');
  }

  /** A signed LEB128. Past 2^53 it is rounded. */
  int(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte();
      if (byte < 0x80) return value + (byte < 0x40 ? byte : byte - 0x80) * scale;
      value += (byte & 0x7f) * scale;
    }
  }

  /** Passes over a LEB128 of either sign. */
  skipInt(): void {
    while (this.byte() >= 0x80);
  }

  /** A view of the next bytes, not a copy. */
  take(length: number): Uint8Array {
    if (length > this.remaining) throw new UnexpectedEnd();
    this.offset += length;
    return this.since(this.offset - length);
  }

  /** A view of what has been read since an earlier offset. */
  since(offset: number): Uint8Array {
    return this.#bytes.subarray(offset, this.offset);
  }

  name(): string {
    return utf8.decode(this.take(this.uint()));
  }

  vector<T>(item: (reader: this) => T): T[] {
    const items: T[] = [];
    for (let left = this.uint(); left > 0; left--) items.push(item(this));
    return items;
  }
}

export class UnexpectedEnd extends ActorError {
  constructor() {
    super('invalid_wasm', 'The module is cut off. Copy, download or build it again.');
  }
}

/** Makes the error for an encoding that the engine has accepted but this package does not know. */
export const unknown = (what: string, code: number) =>
  new ActorError(
    'unsupported_feature',
    `The module uses a kind of ${what} (0x${code.toString(16)}) that wasm-actors cannot read. ` +
      'Build it without experimental features.',
  );
