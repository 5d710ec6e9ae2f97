import { definedSignatures, type Layout } from '../../protocol/layout.js';
import { Decoder } from '../binary/decoder.js';
import { isRelaxed } from '../binary/opcodes.js';
import { mapBodies } from '../binary/sections.js';
import type { Additions } from '../codegen/additions.js';
import { Locals } from '../codegen/locals.js';
import { TemporaryVariables, type Variable } from '../codegen/temporaries.js';

/** A SIMD instruction without its prefix, or a move to or from one of three temporaries. */
type Instruction = number | readonly ['get' | 'set', 0 | 1 | 2];

/** The opcodes of the ordinary SIMD instructions used here, without their prefix. */
const Simd = {
  I8x16Swizzle: 0x0e,
  Bitselect: 0x52,
  I32x4ExtaddPairwiseI16x8S: 0x7e,
  I16x8Q15mulrSatS: 0x82,
  I16x8NarrowI32x4S: 0x85,
  I16x8ExtmulLowI8x16S: 0x9c,
  I16x8ExtmulHighI8x16S: 0x9d,
  I32x4Add: 0xae,
  F32x4Neg: 0xe1,
  F32x4Add: 0xe4,
  F32x4Mul: 0xe6,
  F32x4Min: 0xe8,
  F32x4Max: 0xe9,
  F64x2Neg: 0xed,
  F64x2Add: 0xf0,
  F64x2Mul: 0xf2,
  F64x2Min: 0xf4,
  F64x2Max: 0xf5,
  I32x4TruncSatF32x4S: 0xf8,
  I32x4TruncSatF32x4U: 0xf9,
  I32x4TruncSatF64x2SZero: 0xfc,
  I32x4TruncSatF64x2UZero: 0xfd,
} as const;

/** The dot product: signed products, added in pairs with saturation. */
// biome-ignore format: a line for each half
const DOT_PRODUCT: readonly Instruction[] = [
  ['set', 1], ['set', 0],
  ['get', 0], ['get', 1], Simd.I16x8ExtmulLowI8x16S, Simd.I32x4ExtaddPairwiseI16x8S,
  ['get', 0], ['get', 1], Simd.I16x8ExtmulHighI8x16S, Simd.I32x4ExtaddPairwiseI16x8S,
  Simd.I16x8NarrowI32x4S,
];

/** Runs `product` on the first two of three operands, then adds the third. */
const thenAdd = (add: number, ...product: Instruction[]): Instruction[] => [
  ['set', 2],
  ...product,
  ['get', 2],
  add,
];

/**
 * The ordinary instructions that replace each relaxed one, by its opcode without the prefix. They follow the
 * specification's deterministic profile.
 */
const LOWERED: Readonly<Record<number, readonly Instruction[]>> = {
  // swizzle, and the four truncations.
  256: [Simd.I8x16Swizzle],
  257: [Simd.I32x4TruncSatF32x4S],
  258: [Simd.I32x4TruncSatF32x4U],
  259: [Simd.I32x4TruncSatF64x2SZero],
  260: [Simd.I32x4TruncSatF64x2UZero],
  // madd and nmadd, which round twice.
  261: thenAdd(Simd.F32x4Add, Simd.F32x4Mul),
  262: thenAdd(Simd.F32x4Add, Simd.F32x4Neg, Simd.F32x4Mul),
  263: thenAdd(Simd.F64x2Add, Simd.F64x2Mul),
  264: thenAdd(Simd.F64x2Add, Simd.F64x2Neg, Simd.F64x2Mul),
  // laneselect, for each width of lane.
  265: [Simd.Bitselect],
  266: [Simd.Bitselect],
  267: [Simd.Bitselect],
  268: [Simd.Bitselect],
  // min and max.
  269: [Simd.F32x4Min],
  270: [Simd.F32x4Max],
  271: [Simd.F64x2Min],
  272: [Simd.F64x2Max],
  // q15mulr, the dot product, and the dot product with an addition.
  273: [Simd.I16x8Q15mulrSatS],
  274: DOT_PRODUCT,
  275: thenAdd(Simd.I32x4Add, ...DOT_PRODUCT, Simd.I32x4ExtaddPairwiseI16x8S),
};

/** The prefix byte 0xfd, shifted to where `Decoder.next` puts it in an opcode. */
const SIMD_PREFIX = 0xfd000;

/**
 * Rewrites the code section with ordinary SIMD in place of relaxed SIMD, whose results differ between
 * processors. This pass runs after fuel metering, so a relaxed instruction still costs one unit of fuel.
 */
export function lowerRelaxedSimd(section: Uint8Array | undefined, layout: Layout, additions: Additions) {
  const temporaries = new TemporaryVariables(additions);
  const signatureAt = definedSignatures(layout);
  return mapBodies(section, (body, code, position) => {
    const decoder = new Decoder(body);
    let variables: Variable[] | undefined;
    // The bytes of `body` before this offset have already been written to `code`.
    let copied = 0;
    decoder.locals();
    while (decoder.remaining > 0) {
      const from = decoder.offset;
      const op = decoder.next();
      if (!isRelaxed(op)) continue;
      // Temporaries are declared only in functions that have a relaxed instruction.
      if (!variables) {
        const locals = new Locals(body, signatureAt(position).params);
        const scope = temporaries.scopeFor(body, locals);
        variables = ['a', 'b', 'c'].map((name) => scope.variable('v128', name));
        scope.writeDeclarations(code);
        copied = locals.codeStart;
      }
      code.copy(body, copied, from);
      copied = decoder.offset;
      for (const instruction of LOWERED[op - SIMD_PREFIX] as readonly Instruction[]) {
        if (typeof instruction === 'number') {
          code.op(SIMD_PREFIX + instruction);
        } else {
          const variable = variables[instruction[1]] as Variable;
          code.op(variable[instruction[0]], variable.index);
        }
      }
    }
    code.copy(body, copied, body.length);
  });
}
