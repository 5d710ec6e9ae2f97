import { Op, VOID } from '../binary/opcodes.js';
import type { BinaryWriter } from '../binary/writer.js';
import type { Variable } from '../codegen/temporaries.js';
import { Format } from './float-ops.js';

// This file writes the instruction sequences that make NaNs canonical. They differ only in speed, which
// bench/suites/determinism.js measures.

const NAN_32 = '0000c07f';
const NAN_64 = '000000000000f87f';
const lanes = (nan: string, count: number) => Buffer.from(nan.repeat(count), 'hex');

const F32 = { type: 'f32', constant: Op.F32Const, store: Op.F32Store } as const;
const F64 = { type: 'f64', constant: Op.F64Const, store: Op.F64Store } as const;
const V128 = { type: 'v128', constant: Op.V128Const, store: Op.V128Store } as const;

/** For each format: its type, some of its instructions, and the positive canonical NaN. */
export const FORMATS = {
  [Format.F32]: { ...F32, equal: Op.F32Eq, unequal: Op.F32Ne, nan: lanes(NAN_32, 1) },
  [Format.F64]: { ...F64, equal: Op.F64Eq, unequal: Op.F64Ne, nan: lanes(NAN_64, 1) },
  [Format.F32x4]: { ...V128, equal: Op.F32x4Eq, unequal: Op.F32x4Ne, nan: lanes(NAN_32, 4) },
  [Format.F64x2]: { ...V128, equal: Op.F64x2Eq, unequal: Op.F64x2Ne, nan: lanes(NAN_64, 2) },
} as const;

/** The bits of infinity, shifted left past the sign and read as signed. Only those of a NaN are higher, unsigned. */
const SHIFTED_INFINITY_32 = -(2 ** 24);
const SHIFTED_INFINITY_64 = -(2 ** 53);

const get = (code: BinaryWriter, variable: Variable) => code.op(variable.get, variable.index);
const set = (code: BinaryWriter, variable: Variable) => code.op(variable.set, variable.index);

const writeNan = (code: BinaryWriter, format: Format) =>
  code.op(FORMATS[format].constant).raw(FORMATS[format].nan);

/**
 * Writes code that replaces a NaN in a variable by the canonical one. The processor predicts the branch, so
 * no later work waits for the test.
 */
export function checkVariable(code: BinaryWriter, format: Format, value: Variable): void {
  const { type, unequal } = FORMATS[format];
  const isNan = () => get(get(code, value), value).op(unequal);
  isNan();
  if (type === 'v128') code.op(Op.I32x4Bitmask);
  writeNan(code.op(Op.If, VOID), format);
  if (type === 'v128') {
    get(code, value);
    isNan().op(Op.V128Bitselect);
  }
  set(code, value).op(Op.End);
}

/** Checks the value on top of the stack. */
export function checkOperand(code: BinaryWriter, format: Format, temporary: Variable): void {
  checkVariable(set(code, temporary), format, temporary);
  get(code, temporary);
}

/**
 * Stands in for `store`, the encoded store of an f32 or f64. It stores the value unchecked, reads it back as an
 * integer, and stores again if that was a NaN. Float code keeps the processor's float units busy, and its
 * integer units idle, so this costs a fraction of a float comparison.
 */
export function storeThenCheck(
  code: BinaryWriter,
  format: Format,
  store: Uint8Array,
  address: Variable,
  value: Variable,
): void {
  const memoryOperand = store.subarray(1);
  set(set(code, value), address);
  get(get(code, address), value).raw(store);
  get(code, address);
  if (format === Format.F32)
    code.op(Op.I32Load).raw(memoryOperand).i32(1).op(Op.I32Shl).i32(SHIFTED_INFINITY_32).op(Op.I32GtU);
  else code.op(Op.I64Load).raw(memoryOperand).i64(1).op(Op.I64Shl).i64(SHIFTED_INFINITY_64).op(Op.I64GtU);
  writeNan(get(code.op(Op.If, VOID), address), format)
    .raw(store)
    .op(Op.End);
}

/** Sets `nan` up for `maskOperand`. In a variable, the engine builds the vector once and not in every round of a loop. */
export function loadNan(code: BinaryWriter, format: Format, nan: Variable): void {
  set(writeNan(code, format), nan);
}

/**
 * Checks the vector on top of the stack without a branch, as `x & ((x == x) | nan)`. That is enough since
 * arithmetic gives only quiet NaNs, which have all the bits of the canonical one.
 */
export function maskOperand(code: BinaryWriter, format: Format, temporary: Variable, nan: Variable): void {
  set(code, temporary);
  get(get(get(code, temporary), temporary), temporary).op(FORMATS[format].equal);
  get(code, nan).op(Op.V128Or).op(Op.V128And);
}
