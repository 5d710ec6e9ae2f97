import { definedSignatures, type Layout } from '../protocol/layout.js';
import type { Additions } from './additions.js';
import { Decoder } from './decoder.js';
import { effectOf, Format } from './float-ops.js';
import { Locals } from './locals.js';
import { findChecks } from './nan-flow.js';
import type { Check } from './nan-values.js';
import { Op, VOID } from './opcodes.js';
import { mapBodies } from './sections.js';
import { localVariable, Temporaries, type Variable } from './temporaries.js';
import type { Writer } from './writer.js';

const NAN_32 = '0000c07f';
const NAN_64 = '000000000000f87f';
const lanes = (nan: string, count: number) => Buffer.from(nan.repeat(count), 'hex');

/** For each format: its type, its `ne` and `const` instructions, and the positive canonical NaN. */
const FORMATS = {
  [Format.F32]: { type: 'f32', unequal: Op.F32Ne, constant: Op.F32Const, nan: lanes(NAN_32, 1) },
  [Format.F64]: { type: 'f64', unequal: Op.F64Ne, constant: Op.F64Const, nan: lanes(NAN_64, 1) },
  [Format.F32x4]: { type: 'v128', unequal: Op.F32x4Ne, constant: Op.V128Const, nan: lanes(NAN_32, 4) },
  [Format.F64x2]: { type: 'v128', unequal: Op.F64x2Ne, constant: Op.V128Const, nan: lanes(NAN_64, 2) },
} as const;

/**
 * The code section, behaving as if every NaN that arithmetic makes were the positive canonical one.
 * This pass runs after the meter, so its checks use no fuel.
 */
export function canonicalizeNans(section: Uint8Array | undefined, layout: Layout, additions: Additions) {
  const temporaries = new Temporaries(additions);
  const signatureAt = definedSignatures(layout);
  return mapBodies(section, (body, code, position) => {
    const everywhere = checkAllArithmetic(body);
    if (everywhere.length === 0) {
      code.raw(body);
      return;
    }
    const locals = new Locals(body, signatureAt(position).params);
    const checks = findChecks(body, locals) ?? everywhere;
    const types = [...new Set(checks.map(({ format }) => FORMATS[format].type))];
    const variables = temporaries.declare(code, body, locals, types);
    let copied = locals.codeStart;
    for (const { offset, format, local } of checks) {
      code.copy(body, copied, offset);
      copied = offset;
      if (local === undefined) {
        const variable = variables[types.indexOf(FORMATS[format].type)] as Variable;
        writeCheck(code.op(variable.set, variable.index), format, variable);
        code.op(variable.get, variable.index);
      } else {
        writeCheck(code, format, localVariable(local));
      }
    }
    code.copy(body, copied, body.length);
  });
}

/** A check behind each arithmetic instruction, which is always enough. */
function checkAllArithmetic(body: Uint8Array): Check[] {
  const checks: Check[] = [];
  const code = new Decoder(body);
  code.locals();
  while (code.remaining > 0) {
    const format = effectOf(code.next())?.writes;
    if (format) checks.push({ offset: code.offset, format, local: undefined });
  }
  return checks;
}

/** Makes the NaNs in a variable canonical. The processor predicts the branch, so no later work waits for the test. */
function writeCheck(code: Writer, format: Format, { get, set, index }: Variable): void {
  const { type, unequal, constant, nan } = FORMATS[format];
  const isNan = () => code.op(get, index).op(get, index).op(unequal);
  isNan();
  if (type === 'v128') code.op(Op.I32x4Bitmask);
  code.op(Op.If, VOID).op(constant).raw(nan);
  if (type === 'v128') {
    code.op(get, index);
    isNan().op(Op.V128Bitselect);
  }
  code.op(set, index).op(Op.End);
}
