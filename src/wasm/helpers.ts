import {
  bitsHelper,
  DROP_HELPER,
  type GlobalType,
  type Layout,
  PROBE_HELPER,
  REFERENCE_HELPER,
  setBitsHelper,
  type ValueType,
} from '../protocol/layout.js';
import { Op, VOID } from './binary/opcodes.js';
import { CODES, REF, REF_NULL, writeLimits } from './binary/types.js';
import { BinaryWriter } from './binary/writer.js';
import type { Additions } from './codegen/additions.js';
import type { Segment } from './parse/code-scan.js';

const PASSIVE_FUNCTIONS = Uint8Array.of(1, 0);

const fixed = (size: number) => ({ min: size, max: size, is64: false });

/** Whether a global is state whose bits JavaScript cannot read exactly. */
export const needsBitsHelpers = ({ type, mutable }: GlobalType): boolean =>
  mutable && (type === 'f32' || type === 'f64' || type === 'v128');

/** Adds the functions through which a snapshot reaches what JavaScript cannot. */
export function addHelpers(additions: Additions, layout: Layout, segments: readonly Segment[]): void {
  for (const [index, global] of layout.globals.entries()) {
    if (needsBitsHelpers(global)) addBits(additions, index, global.type);
  }
  if (segments.length > 0) addSegmentHelpers(additions, layout, segments);
  if (layout.hidden.functions.length > 0) addReference(additions, layout.hidden.functions);
}

function addBits(additions: Additions, global: number, type: ValueType): void {
  const lanes = type === 'v128' ? (['i64', 'i64'] as const) : (['i64'] as const);
  const get = additions.func([], lanes, (code) => {
    code.op(Op.GlobalGet, global);
    if (type === 'f32') code.op(Op.I32ReinterpretF32).op(Op.I64ExtendI32U);
    else if (type === 'f64') code.op(Op.I64ReinterpretF64);
    else code.op(Op.I64x2ExtractLane, 0).op(Op.GlobalGet, global).op(Op.I64x2ExtractLane, 1);
  });
  const set = additions.func(lanes, [], (code) => {
    code.op(Op.LocalGet, 0);
    if (type === 'f32') code.op(Op.I32WrapI64).op(Op.F32ReinterpretI32);
    else if (type === 'f64') code.op(Op.F64ReinterpretI64);
    else code.op(Op.I64x2Splat).op(Op.LocalGet, 1).op(Op.I64x2ReplaceLane, 1);
    code.op(Op.GlobalSet, global);
  });
  additions.export(bitsHelper(global), 'function', get);
  additions.export(setBitsHelper(global), 'function', set);
}

function addSegmentHelpers(additions: Additions, layout: Layout, segments: readonly Segment[]): void {
  // The probe copies no bytes, but `memory.init` still needs a memory to copy to.
  if (layout.memories.length === 0 && segments.some(({ element }) => !element))
    additions.add('memory', writeLimits(new BinaryWriter(), fixed(0)));
  const tables = new Map<string, number>();
  const tableFor = (element: Uint8Array) => {
    const nullable = element[0] === REF ? element.with(0, REF_NULL) : element;
    const table =
      tables.get(nullable.join()) ??
      additions.add('table', writeLimits(new BinaryWriter().raw(nullable), fixed(0)));
    tables.set(nullable.join(), table);
    return table;
  };

  const add = (name: string, write: (code: BinaryWriter, segment: Segment) => void) => {
    // The helper finds its segment by binary search, because `br_table` has a limit on its length.
    const search = (code: BinaryWriter, from: number, to: number): void => {
      if (to - from === 1) {
        write(code, segments[from] as Segment);
        return;
      }
      const middle = (from + to) >>> 1;
      search(code.op(Op.LocalGet, 0).i32(middle).op(Op.I32LtU).op(Op.If, VOID), from, middle);
      search(code.op(Op.Else), middle, to);
      code.op(Op.End);
    };
    const func = additions.func(['i32'], [], (code) => search(code, 0, segments.length));
    additions.export(name, 'function', func);
  };
  add(PROBE_HELPER, (code, { index, length, element }) => {
    if (!element && layout.memories[0]?.is64) code.i64(0);
    else code.i32(0);
    code.i32(length).i32(0);
    code.op(element ? Op.TableInit : Op.MemoryInit, index).uint(element ? tableFor(element) : 0);
  });
  add(DROP_HELPER, (code, { index, element }) => code.op(element ? Op.ElemDrop : Op.DataDrop, index));
}

/**
 * Adds the helper that returns a function's reference. It uses a passive segment, whose references the engine
 * makes on first use, so instantiation costs no more.
 */
function addReference(additions: Additions, functions: Uint32Array): void {
  const list = new BinaryWriter().raw(PASSIVE_FUNCTIONS).uint(functions.length);
  for (const func of functions) list.uint(func);
  const segment = additions.add('element', list);
  const table = additions.add('table', writeLimits(new BinaryWriter().byte(CODES.funcref), fixed(1)));
  const func = additions.func(['i32'], ['funcref'], (code) => {
    code.i32(0).op(Op.LocalGet, 0).i32(1).op(Op.TableInit, segment).uint(table);
    code.i32(0).op(Op.TableGet, table);
  });
  additions.export(REFERENCE_HELPER, 'function', func);
}
