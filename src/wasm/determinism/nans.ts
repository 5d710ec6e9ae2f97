import { definedSignatures, type Layout } from '../../protocol/layout.js';
import { Decoder } from '../binary/decoder.js';
import { mapBodies } from '../binary/sections.js';
import { BinaryWriter } from '../binary/writer.js';
import type { Additions } from '../codegen/additions.js';
import { Locals } from '../codegen/locals.js';
import {
  localVariable,
  type TemporaryScope,
  TemporaryVariables,
  type Variable,
} from '../codegen/temporaries.js';
import { addressType } from '../limits/cap.js';
import { effectOf, type Format } from './float-ops.js';
import { checkOperand, checkVariable, FORMATS, loadNan, maskOperand, storeThenCheck } from './nan-checks.js';
import { findChecks } from './nan-flow.js';
import type { Check } from './nan-values.js';

/**
 * A vector that is stored after at most this many arithmetic instructions is masked, not tested. Such code is
 * limited by its loads, stores and branches, and has vector units to spare. With more arithmetic, a branch is faster.
 */
const LITTLE_ARITHMETIC = 2;

/**
 * Rewrites the code section so that it behaves as if every NaN from arithmetic were the positive canonical
 * one. This pass runs after the meter, so its checks use no fuel.
 */
export function canonicalizeNans(section: Uint8Array | undefined, layout: Layout, additions: Additions) {
  const temporaries = new TemporaryVariables(additions);
  const signatureAt = definedSignatures(layout);
  const instructions = new BinaryWriter();
  return mapBodies(section, (body, code, position) => {
    const arithmetic = findArithmetic(body);
    if (arithmetic.length === 0) {
      code.raw(body);
      return;
    }
    const locals = new Locals(body, signatureAt(position).params);
    const scope = temporaries.scopeFor(body, locals);
    const checks = findChecks(body, locals) ?? arithmetic;
    const constants = writeChecks(instructions.clear(), { body, locals, layout, scope, arithmetic }, checks);
    scope.writeDeclarations(code);
    for (const [format, variable] of constants) loadNan(code, format, variable);
    code.raw(instructions.finish());
  });
}

/**
 * Returns a check after each arithmetic instruction. That is always enough, and is the fallback when the flow
 * analysis gives up.
 */
function findArithmetic(body: Uint8Array): Check[] {
  const checks: Check[] = [];
  const code = new Decoder(body);
  code.locals();
  while (code.remaining > 0) {
    const format = effectOf(code.next())?.writes;
    if (format) checks.push({ offset: code.offset, format, local: undefined });
  }
  return checks;
}

interface FunctionContext {
  readonly body: Uint8Array;
  readonly locals: Locals;
  readonly layout: Layout;
  readonly scope: TemporaryScope;
  readonly arithmetic: readonly Check[];
}

/** Writes a function's instructions with `checks`, and gives the variables that must hold a canonical NaN. */
function writeChecks(code: BinaryWriter, context: FunctionContext, checks: readonly Check[]) {
  const { body, locals, layout, scope, arithmetic } = context;
  const constants = new Map<Format, Variable>();
  const next = new Decoder(body);
  let copied = locals.codeStart;
  let passed = 0;
  for (const { offset, format, local } of checks) {
    code.copy(body, copied, offset);
    copied = offset;
    if (local !== undefined) {
      checkVariable(code, format, localVariable(local));
      continue;
    }
    const passedBefore = passed;
    while ((arithmetic[passed]?.offset ?? Infinity) <= offset) passed++;
    const { type, store } = FORMATS[format];
    const temporary = scope.variable(type);
    next.offset = offset;
    const isStored = next.next() === store;
    if (isStored && type !== 'v128') {
      const address = scope.variable(addressType(layout.memories[next.first]?.is64 === true));
      storeThenCheck(code, format, next.since(offset), address, temporary);
      copied = next.offset;
    } else if (isStored && passed - passedBefore <= LITTLE_ARITHMETIC) {
      const nan = scope.variable(type, `nan ${format}`);
      constants.set(format, nan);
      maskOperand(code, format, temporary, nan);
    } else {
      checkOperand(code, format, temporary);
    }
  }
  code.copy(body, copied, body.length);
  return constants;
}
