import { FIRST_PREFIX, Op } from './opcodes.js';

const utf8 = new TextEncoder();

/** Builds bytes from the binary format's primitives. */
export class BinaryWriter {
  #bytes: Uint8Array<ArrayBuffer>;
  #length = 0;

  constructor(capacity = 64) {
    this.#bytes = new Uint8Array(capacity);
  }

  byte(byte: number): this {
    this.#reserve(1);
    this.#bytes[this.#length++] = byte;
    return this;
  }

  /** An unsigned LEB128. */
  uint(value: number): this {
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.byte((rest % 128) | 0x80);
    return this.byte(rest);
  }

  /** An instruction, with its first operand if it has one. */
  op(op: number, operand?: number): this {
    if (op < FIRST_PREFIX) this.byte(op);
    else this.byte(op >> 12).uint(op & 0xfff);
    return operand === undefined ? this : this.uint(operand);
  }

  i32(value: number): this {
    return this.byte(Op.I32Const).#int(value);
  }

  i64(value: number): this {
    return this.byte(Op.I64Const).#int(value);
  }

  raw(bytes: Uint8Array): this {
    this.#reserve(bytes.length);
    this.#bytes.set(bytes, this.#length);
    this.#length += bytes.length;
    return this;
  }

  /** Copies a range of `bytes`. Most ranges are so short that making a view would cost more than a loop. */
  copy(bytes: Uint8Array, from: number, to: number): this {
    if (to - from > 64) return this.raw(bytes.subarray(from, to));
    this.#reserve(to - from);
    for (let at = from; at < to; at++) this.#bytes[this.#length++] = bytes[at] as number;
    return this;
  }

  /** Empties the writer. Later writes overwrite the bytes that `finish` has returned. */
  clear(): this {
    this.#length = 0;
    return this;
  }

  /** Writes the length of `bytes`, and then the bytes. */
  sized(bytes: Uint8Array): this {
    return this.uint(bytes.length).raw(bytes);
  }

  name(text: string): this {
    return this.sized(utf8.encode(text));
  }

  finish(): Uint8Array<ArrayBuffer> {
    return this.#bytes.subarray(0, this.#length);
  }

  /** A signed LEB128. */
  #int(value: number): this {
    let rest = value;
    for (; rest >= 64 || rest < -64; rest = Math.floor(rest / 128)) this.byte((rest & 0x7f) | 0x80);
    return this.byte(rest & 0x7f);
  }

  #reserve(more: number): void {
    const needed = this.#length + more;
    if (needed <= this.#bytes.length) return;
    const larger = new Uint8Array(Math.max(needed, this.#bytes.length * 2));
    larger.set(this.finish());
    this.#bytes = larger;
  }
}
