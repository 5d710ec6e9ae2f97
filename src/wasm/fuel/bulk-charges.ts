import { BYTES_PER_FUEL } from '../../protocol/fuel-prices.js';
import { PAGE_BYTES, type SizeLimits } from '../../protocol/layout.js';
import { Op, VOID } from '../binary/opcodes.js';
import type { BinaryWriter } from '../binary/writer.js';
import type { Additions } from '../codegen/additions.js';
import { addressType, type Bounds, MAX_SLOTS, maxPages, widen } from '../limits/cap.js';
import type { FlowStep } from './flow.js';

/** The largest single charge. It is more than any budget, but too small to overflow the fuel counter. */
const ALL_FUEL = 2 ** 60;
const TIMED_OUT = 2;

/** Writes a trap for when the i64 on the stack is below 0. */
export const trapIfNegative = (code: BinaryWriter, before?: (code: BinaryWriter) => void): void => {
  code.i64(0).op(Op.I64LtS).op(Op.If, VOID);
  before?.(code);
  code.op(Op.Unreachable).op(Op.End);
};

/** The functions that charge for work whose size is only known when it runs. Each is added on first use. */
export class BulkCharges {
  readonly #additions: Additions;
  readonly #bounds: Bounds;
  readonly #fuelCounter: number;
  readonly #added = new Map<string, number>();

  constructor(additions: Additions, bounds: Bounds, fuelCounter: number) {
    this.#additions = additions;
    this.#bounds = bounds;
    this.#fuelCounter = fuelCounter;
  }

  /** Writes `instruction`, and ahead of it a call that takes its last operand, charges, and gives it back. */
  write(code: BinaryWriter, step: FlowStep, instruction: Uint8Array): void {
    if (step.op === Op.Wait32 || step.op === Op.Wait64) code.op(Op.Call, this.#wait(step, instruction));
    else code.op(Op.Call, this.#chargeFunctionFor(step)).raw(instruction);
  }

  #chargeFunctionFor({ op, first, second }: FlowStep): number {
    const { memories, tables } = this.#bounds;
    const wide = (all: readonly SizeLimits[], ...indices: number[]) => indices.every((i) => all[i]?.is64);
    switch (op) {
      case Op.MemoryInit:
        return this.#length(false, BYTES_PER_FUEL);
      case Op.MemoryFill:
        return this.#length(wide(memories, first), BYTES_PER_FUEL);
      case Op.MemoryCopy:
        return this.#length(wide(memories, first, second), BYTES_PER_FUEL);
      case Op.TableFill:
        return this.#length(wide(tables, first), 1);
      case Op.TableCopy:
        return this.#length(wide(tables, first, second), 1);
      case Op.MemoryGrow:
      case Op.TableGrow:
        return this.#growth(op === Op.MemoryGrow, first);
      default:
        return this.#length(false, 1);
    }
  }

  #length(is64: boolean, perUnit: number): number {
    const type = addressType(is64);
    return this.#once(`length ${type} ${perUnit}`, [type], [type], (code) => {
      this.#charge(code, () => {
        widen(code.op(Op.LocalGet, 0), is64).i64(Math.log2(perUnit)).op(Op.I64ShrU);
      });
      code.op(Op.LocalGet, 0);
    });
  }

  /**
   * Adds the function that charges for growth. Growth past the maximum does no work, so it is not charged.
   */
  #growth(isMemory: boolean, index: number): number {
    const { memories, tables, guards } = this.#bounds;
    const limits = (isMemory ? memories : tables)[index] as SizeLimits;
    const { is64, max = Infinity } = limits;
    const guard = isMemory ? guards?.[index] : undefined;
    const type = addressType(is64);
    return this.#once(`grow ${isMemory} ${index}`, [type], [type], (code) => {
      const delta = () => widen(code.op(Op.LocalGet, 0), is64);
      if (guard !== undefined) code.op(Op.LocalGet, 0).op(Op.Call, guard).op(Op.LocalSet, 0);
      delta().i64(Math.min(max, isMemory ? maxPages(limits) : MAX_SLOTS));
      widen(code.op(isMemory ? Op.MemorySize : Op.TableSize, index), is64).op(Op.I64Sub);
      code.op(Op.I64LeU).op(Op.If, VOID);
      this.#charge(code, () =>
        delta()
          .i64(isMemory ? PAGE_BYTES / BYTES_PER_FUEL : 1)
          .op(Op.I64Mul),
      );
      code.op(Op.End).op(Op.LocalGet, 0);
    });
  }

  /**
   * Adds the function that replaces a wait. No other thread can wake a guest, so a wait that blocks takes its
   * whole timeout, and costs a unit for each nanosecond. The negative timeout that means for ever counts as a
   * huge one.
   */
  #wait({ op, first }: FlowStep, instruction: Uint8Array): number {
    const address = addressType(this.#bounds.memories[first]?.is64 === true);
    const params = [address, op === Op.Wait32 ? 'i32' : 'i64', 'i64'] as const;
    // The wait gets a function of its own, since Node 20's baseline compiler can lose a local across a wait.
    const wait = this.#once(`bare ${instruction}`, params, ['i32'], (code) => {
      code.op(Op.LocalGet, 0).op(Op.LocalGet, 1).op(Op.LocalGet, 2).raw(instruction);
    });
    return this.#once(`paid ${instruction}`, params, ['i32'], (code) => {
      const operands = () => code.op(Op.LocalGet, 0).op(Op.LocalGet, 1);
      operands().i64(0).op(Op.Call, wait).i32(TIMED_OUT).op(Op.I32Eq).op(Op.If, VOID);
      this.#charge(code, () => code.op(Op.LocalGet, 2));
      code.op(Op.End);
      operands().op(Op.LocalGet, 2).op(Op.Call, wait);
    });
  }

  /**
   * Writes code that subtracts fuel, and traps if it runs out. `units` writes code that gives the amount as
   * an unsigned i64.
   */
  #charge(code: BinaryWriter, units: () => void): void {
    code.op(Op.GlobalGet, this.#fuelCounter);
    units();
    code.i64(ALL_FUEL);
    units();
    code.i64(ALL_FUEL).op(Op.I64LtU).op(Op.Select).op(Op.I64Sub).op(Op.GlobalSet, this.#fuelCounter);
    trapIfNegative(code.op(Op.GlobalGet, this.#fuelCounter));
  }

  #once(key: string, ...func: Parameters<Additions['func']>): number {
    const index = this.#added.get(key) ?? this.#additions.func(...func);
    this.#added.set(key, index);
    return index;
  }
}
