import { Op } from '../binary/opcodes.js';
import type { BinaryWriter } from '../binary/writer.js';
import { trapIfNegative } from './bulk-charges.js';

/**
 * Writes one function's bookkeeping. The fuel that is really left is always the balance less `debt`, which
 * is known while rewriting, so most runs of code need no instruction of their own to pay.
 *
 * The balance is the global `fuelCounter`, or a local copy of it that the engine can keep in a register.
 */
export class FuelBalance {
  debt = 0;
  readonly #code: BinaryWriter;
  readonly #fuelCounter: number;
  readonly #local: number | undefined;

  constructor(code: BinaryWriter, fuelCounter: number, local: number | undefined) {
    this.#code = code;
    this.#fuelCounter = fuelCounter;
    this.#local = local;
  }

  /** Moves fuel between the balance and the debt, until the debt is as given. */
  settle(debt = 0): void {
    if (debt === this.debt) return;
    this.#balance()
      .i64(this.debt - debt)
      .op(Op.I64Sub)
      .op(this.#local === undefined ? Op.GlobalSet : Op.LocalSet, this.#local ?? this.#fuelCounter);
    this.debt = debt;
  }

  /** Writes code that brings the global fuel counter up to date, before control leaves the function. */
  publish(): void {
    this.settle();
    if (this.#local !== undefined) this.#balance().op(Op.GlobalSet, this.#fuelCounter);
  }

  /** Writes code that reloads the local copy from the global fuel counter, after other code may have run. */
  resume(): void {
    if (this.#local !== undefined)
      this.#code.op(Op.GlobalGet, this.#fuelCounter).op(Op.LocalSet, this.#local);
  }

  /** Writes code that traps if the balance is negative. */
  check(): void {
    trapIfNegative(this.#balance(), (code) => {
      if (this.#local !== undefined) code.i64(-1).op(Op.GlobalSet, this.#fuelCounter);
    });
  }

  #balance(): BinaryWriter {
    return this.#code.op(
      this.#local === undefined ? Op.GlobalGet : Op.LocalGet,
      this.#local ?? this.#fuelCounter,
    );
  }
}
