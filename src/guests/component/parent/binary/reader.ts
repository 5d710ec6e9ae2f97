import { isUtf8 } from 'node:buffer';
import { BinaryReader, UnexpectedEnd } from '../../../../wasm/binary/reader.js';
import { invalid, unknownCode } from './errors.js';
import type { WorkBudget } from './limits.js';

const MAX_U32_BYTES = 5;

/** A reader for bytes that no engine has validated. It checks each primitive, and counts what it reads. */
export class ComponentReader extends BinaryReader {
  readonly budget: WorkBudget;

  constructor(bytes: Uint8Array, budget: WorkBudget) {
    super(bytes);
    this.budget = budget;
  }

  u32(): number {
    let value = 0;
    for (let position = 0; position < MAX_U32_BYTES; position++) {
      const byte = this.byte();
      value += (byte & 0x7f) * 128 ** position;
      if (byte < 0x80 && value < 2 ** 32) return value;
    }
    throw invalid('it holds a number of more than 32 bits');
  }

  /** Reads a byte that can have only one value. */
  expect(byte: number, what: string): void {
    if (!this.accept(byte)) throw unknownCode(what, this.peek());
  }

  optional<T>(item: (reader: this) => T): T | undefined {
    if (this.accept(0)) return undefined;
    this.expect(1, 'mark of an optional part');
    return item(this);
  }

  override name(): string {
    const bytes = this.take(this.u32());
    if (!isUtf8(bytes)) throw invalid('a name is not UTF-8');
    this.budget.countName(bytes);
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
  }

  override vector<T>(item: (reader: this) => T): T[] {
    const count = this.u32();
    if (count > this.remaining) throw new UnexpectedEnd();
    this.budget.countParts(count * 4);
    return Array.from({ length: count }, () => item(this));
  }
}
