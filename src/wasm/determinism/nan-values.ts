import { Format } from './float-ops.js';

/** A place where a value is tested, and replaced by the canonical NaN if it is a NaN. */
export interface Check {
  /** Where in the function's body the check goes. */
  readonly offset: number;
  readonly format: Format;
  /** The local that holds the value. Without one, the value is on top of the stack. */
  readonly local: number | undefined;
}

/**
 * A flag in `FloatValue.origins`: the value may be a NaN whose bits the program chose, which must be kept.
 */
export const PAYLOAD = 16;
const FORMATS = Format.F32 | Format.F64 | Format.F32x4 | Format.F64x2;

/** A value in a function's data flow graph. */
export class FloatValue {
  /** Flags for where a NaN in the value may come from: the formats of unchecked arithmetic, and `PAYLOAD`. */
  origins: number;
  /** The offset at which the value can be checked, if there is one. */
  readonly offset: number | undefined;
  readonly local: number | undefined;
  /** The values that it may be a copy of, and those that may be a copy of it. */
  inputs: FloatValue[] | undefined = undefined;
  copies: FloatValue[] | undefined = undefined;
  visited = false;
  checked = false;

  constructor(origins: number, offset?: number, local?: number) {
    this.origins = origins;
    this.offset = offset;
    this.local = local;
  }

  /** Notes that this value may be a copy of `input`. */
  from(input: FloatValue): this {
    if (input === OPAQUE || input === NUMBER) {
      this.origins |= input.origins;
      return this;
    }
    if (this.inputs) this.inputs.push(input);
    else this.inputs = [input];
    if (input.copies) input.copies.push(this);
    else input.copies = [this];
    return this;
  }
}

/** Stands for every value that is not followed. Its bits are already the right ones. */
export const OPAQUE: FloatValue = new FloatValue(PAYLOAD);
/** Stands for every value that is known to hold no NaN. */
export const NUMBER: FloatValue = new FloatValue(0);

/** Adds the origins of each value to its copies. A value is revisited only when it gains one of the five. */
export function spreadOrigins(values: readonly FloatValue[]): void {
  const pending = values.filter(({ origins, copies }) => origins !== 0 && copies);
  for (let value = pending.pop(); value; value = pending.pop()) {
    for (const copy of value.copies ?? []) {
      if ((value.origins & ~copy.origins) === 0) continue;
      copy.origins |= value.origins;
      pending.push(copy);
    }
  }
}

/** True if `value` may hold unchecked NaNs of another format than `format`, whose bits would then matter. */
export const isMisread = (value: FloatValue, format: number): boolean =>
  (value.origins & FORMATS & ~format) !== 0;

/**
 * The checks that give each of `observed` its right bits, in the order of the code.
 *
 * A value is checked as late as possible. That is where it is observed, if all its NaNs come from arithmetic
 * of one format. Otherwise a check there could destroy a payload, so its inputs are checked instead.
 */
export function placeChecks(observed: readonly FloatValue[]): Check[] {
  const checked: FloatValue[] = [];
  const pending = [...observed];
  for (let value = pending.pop(); value; value = pending.pop()) {
    const { origins } = value;
    if (value.visited || (origins & FORMATS) === 0) continue;
    value.visited = true;
    value.checked = value.offset !== undefined && (origins & (origins - 1)) === 0;
    if (value.checked) checked.push(value);
    else for (const input of value.inputs ?? []) pending.push(input);
  }
  return checked
    .filter(({ inputs }) => !inputs?.every((input) => input.checked))
    .map(({ offset, origins, local }) => ({ offset: offset as number, format: origins as Format, local }))
    .sort((a, b) => a.offset - b.offset);
}
