/** The ways to read a value as floats. Each is one bit, so that a set of them is a number. */
export const Format = { F32: 1, F64: 2, F32x4: 4, F64x2: 8 } as const;
export type Format = (typeof Format)[keyof typeof Format];

/** What an instruction does with the bits of a NaN. */
export const Role = {
  /** The instruction may show the bits of its operands, and its result may have any bits: a store, a load, integer code. */
  Bits: 0,
  /** The instruction ignores the bits of a NaN operand, and the engine chooses those of a NaN result. */
  Arithmetic: 1,
  /** The instruction ignores the bits of a NaN operand, and gives an integer or a mask: a comparison or a truncation. */
  Test: 2,
  /** The instruction's result is an operand, at most with another sign: `abs`, `neg`, `pmin` and `pmax`. */
  Copy: 3,
  /** The instruction makes a float from an integer, which is never a NaN. */
  Convert: 4,
} as const;
type Role = (typeof Role)[keyof typeof Role];

/** How an instruction uses the operand stack. */
export interface Effect {
  readonly role: Role;
  readonly operands: number;
  readonly results: number;
  /** The format of its float operands, or 0. */
  readonly reads: Format | 0;
  /** The format of an arithmetic result, or 0. */
  readonly writes: Format | 0;
}

/** Single opcodes, and ranges with both ends. */
type Opcodes = readonly (number | readonly [number, number])[];

const PLAIN = new Array<Effect | undefined>(0x100).fill(undefined);
const PREFIXED = new Map<number, Effect>();

function define(opcodes: Opcodes, effect: Effect): void {
  for (const entry of opcodes) {
    const [first, last] = typeof entry === 'number' ? [entry, entry] : entry;
    for (let op = first; op <= last; op++) {
      if (op < 0x100) PLAIN[op] = effect;
      else PREFIXED.set(op, effect);
    }
  }
}

const bits = (operands: number, results: number, ...opcodes: Opcodes) =>
  define(opcodes, { role: Role.Bits, operands, results, reads: 0, writes: 0 });
const arithmetic = (operands: number, reads: Format, writes: Format, ...opcodes: Opcodes) =>
  define(opcodes, { role: Role.Arithmetic, operands, results: 1, reads, writes });
const test = (operands: number, reads: Format, ...opcodes: Opcodes) =>
  define(opcodes, { role: Role.Test, operands, results: 1, reads, writes: 0 });
const copy = (operands: number, reads: Format, ...opcodes: Opcodes) =>
  define(opcodes, { role: Role.Copy, operands, results: 1, reads, writes: 0 });

const { F32, F64, F32x4, F64x2 } = Format;

// Rounding and sqrt.
arithmetic(1, F32, F32, [0x8d, 0x91]);
arithmetic(1, F64, F64, [0x9b, 0x9f]);
arithmetic(1, F32x4, F32x4, [0xfd067, 0xfd06a], 0xfd0e3);
arithmetic(1, F64x2, F64x2, 0xfd074, 0xfd075, 0xfd07a, 0xfd094, 0xfd0ef);
// add, sub, mul, div, min and max.
arithmetic(2, F32, F32, [0x92, 0x97]);
arithmetic(2, F64, F64, [0xa0, 0xa5]);
arithmetic(2, F32x4, F32x4, [0xfd0e4, 0xfd0e9]);
arithmetic(2, F64x2, F64x2, [0xfd0f0, 0xfd0f5]);
// demote and promote.
arithmetic(1, F64, F32, 0xb6);
arithmetic(1, F32, F64, 0xbb);
arithmetic(1, F64x2, F32x4, 0xfd05e);
arithmetic(1, F32x4, F64x2, 0xfd05f);

// Comparisons.
test(2, F32, [0x5b, 0x60]);
test(2, F64, [0x61, 0x66]);
test(2, F32x4, [0xfd041, 0xfd046]);
test(2, F64x2, [0xfd047, 0xfd04c]);
// Truncations to integers.
test(1, F32, 0xa8, 0xa9, 0xae, 0xaf, 0xfc000, 0xfc001, 0xfc004, 0xfc005);
test(1, F64, 0xaa, 0xab, 0xb0, 0xb1, 0xfc002, 0xfc003, 0xfc006, 0xfc007);
test(1, F32x4, 0xfd0f8, 0xfd0f9);
test(1, F64x2, 0xfd0fc, 0xfd0fd);

// abs and neg, then pmin and pmax.
copy(1, F32, 0x8b, 0x8c);
copy(1, F64, 0x99, 0x9a);
copy(1, F32x4, 0xfd0e0, 0xfd0e1);
copy(1, F64x2, 0xfd0ec, 0xfd0ed);
copy(2, F32x4, 0xfd0ea, 0xfd0eb);
copy(2, F64x2, 0xfd0f6, 0xfd0f7);

// biome-ignore format: one line
define([[0xb2, 0xb5], [0xb7, 0xba]], { role: Role.Convert, operands: 1, results: 1, reads: 0, writes: 0 });

// The other instructions that are common in the middle of a float expression.
// global.get, memory.size and integer constants.
bits(0, 1, 0x23, 0x3f, 0x41, 0x42);
// global.set, then stores.
bits(1, 0, 0x24);
bits(2, 0, [0x36, 0x3e], 0xfd00b, [0xfd058, 0xfd05b]);
// Loads.
bits(1, 1, [0x28, 0x35], [0xfd000, 0xfd00a], 0xfd05c, 0xfd05d);
// Unary integer instructions, and reinterpret.
bits(1, 1, 0x45, 0x50, [0x67, 0x69], [0x79, 0x7b], 0xa7, 0xac, 0xad, [0xbc, 0xc4]);
// Binary integer instructions, and copysign, which shows the sign of a NaN.
bits(2, 1, [0x46, 0x4f], [0x51, 0x5a], [0x6a, 0x78], [0x7c, 0x8a], 0x98, 0xa6);
// splat and extract_lane.
bits(1, 1, [0xfd00f, 0xfd016], 0xfd018, 0xfd019, 0xfd01b, 0xfd01d, 0xfd01f, 0xfd021);
// shuffle, swizzle, replace_lane and load_lane.
bits(2, 1, 0xfd00d, 0xfd00e, 0xfd017, 0xfd01a, 0xfd01c, 0xfd01e, 0xfd020, 0xfd022, [0xfd054, 0xfd057]);
// not and conversions from integer vectors, then the bitwise instructions, then bitselect.
bits(1, 1, 0xfd04d, 0xfd0fa, 0xfd0fb, 0xfd0fe, 0xfd0ff);
bits(2, 1, [0xfd04e, 0xfd051]);
bits(3, 1, 0xfd052);

/**
 * Returns an instruction's effect. Every arithmetic instruction has one. An instruction without one must be
 * assumed to expose the whole stack.
 */
export const effectOf = (op: number): Effect | undefined => (op < 0x100 ? PLAIN[op] : PREFIXED.get(op));
