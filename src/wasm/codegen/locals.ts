import type { ValueType } from '../../protocol/layout.js';
import { BinaryReader } from '../binary/reader.js';
import { readValueType } from '../binary/types.js';

/** The engine's limit for a function, parameters included. */
export const MAX_LOCALS = 50_000;

const isFloat = (type: ValueType | undefined) => type === 'f32' || type === 'f64' || type === 'v128';

/** The parameters and locals of a function. They are kept in groups, as a few bytes can declare thousands. */
export class Locals {
  /** The number of locals, parameters included. */
  readonly count: number;
  /** Where in the body the instructions begin. */
  readonly codeStart: number;
  readonly #params: readonly ValueType[];
  /** For each group, the index after its last local, and its type. */
  readonly #ends: number[] = [];
  readonly #types: ValueType[] = [];

  constructor(body: Uint8Array, params: readonly ValueType[]) {
    const reader = new BinaryReader(body);
    let count = params.length;
    for (let groups = reader.uint(); groups > 0; groups--) {
      count += reader.uint();
      this.#ends.push(count);
      this.#types.push(readValueType(reader));
    }
    this.#params = params;
    this.count = count;
    this.codeStart = reader.offset;
  }

  isParameter(index: number): boolean {
    return index < this.#params.length;
  }

  /** Whether the local is an f32, an f64 or a v128. */
  holdsFloats(index: number): boolean {
    if (this.isParameter(index)) return isFloat(this.#params[index]);
    let low = 0;
    for (let high = this.#ends.length - 1; low < high; ) {
      const middle = (low + high) >> 1;
      if (index < (this.#ends[middle] as number)) high = middle;
      else low = middle + 1;
    }
    return isFloat(this.#types[low]);
  }
}
