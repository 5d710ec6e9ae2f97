import type { TableType } from '../protocol/layout.js';
import { withIndex } from './memory.js';

/** A guest's table, indexed by numbers whatever its address type. */
export class GuestTable {
  readonly type: TableType;
  readonly #table: WebAssembly.Table;

  constructor(table: WebAssembly.Table, type: TableType) {
    this.#table = table;
    this.type = type;
  }

  get length(): number {
    return Number(this.#table.length);
  }

  get(position: number): unknown {
    return withIndex(this.type.is64, position, (at) => this.#table.get(at));
  }

  set(position: number, value: unknown): void {
    withIndex(this.type.is64, position, (at) => this.#table.set(at, value));
  }

  /** Grows to at least `length` slots, and says whether it could. */
  growTo(length: number, filler: unknown): boolean {
    try {
      if (length > this.length)
        withIndex(this.type.is64, length - this.length, (by) => this.#table.grow(by, filler));
      return true;
    } catch (error) {
      if (error instanceof RangeError) return false;
      throw error;
    }
  }
}
