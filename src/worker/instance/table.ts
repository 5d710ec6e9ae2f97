import type { TableType } from '../../protocol/layout.js';
import type { GrowthWatch } from './growth.js';
import { withIndex } from './memory.js';

/** A guest's table, indexed by numbers whatever its address type. */
export class GuestTable {
  readonly type: TableType;
  readonly #table: WebAssembly.Table;
  readonly #growth: GrowthWatch;
  readonly #index: number;

  constructor(table: WebAssembly.Table, type: TableType, growth: GrowthWatch, index: number) {
    this.#growth = growth;
    this.#index = index;
    this.#table = table;
    this.type = type;
  }

  get length(): number {
    return Number(this.#table.length);
  }

  get(position: number): unknown {
    return withIndex(this.type.is64, position, (at) => this.#table.get(at));
  }

  /** Like `get`, but gives `undefined` for a reference that JavaScript may not look at, such as an exnref. */
  peek(position: number): unknown {
    try {
      return this.type.is64 ? this.get(position) : this.#table.get(position);
    } catch {
      return undefined;
    }
  }

  /** Puts `value` in the slots from `start` up to `end`. Reading is cheaper, so only those that differ are written. */
  fill(start: number, end: number, value: unknown): void {
    for (let position = start; position < end; position++) {
      if (!Object.is(this.peek(position), value)) this.set(position, value);
    }
  }

  set(position: number, value: unknown): void {
    withIndex(this.type.is64, position, (at) => this.#table.set(at, value));
  }

  /** Grows to at least `length` slots, and says whether it could. See `GrowthWatch` for when it throws instead. */
  growTo(length: number, filler: unknown): boolean {
    try {
      if (length > this.length)
        withIndex(this.type.is64, length - this.length, (by) => this.#table.grow(by, filler));
      return true;
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      this.#growth.tableFailed(this.#index, length, error);
      return false;
    }
  }
}
