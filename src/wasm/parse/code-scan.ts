import type { Decoder } from '../binary/decoder.js';
import { allocates, isRelaxed, Op } from '../binary/opcodes.js';
import { entriesOf, type Sections } from '../binary/sections.js';
import { CODES, readGlobalType, readTableDefinition, readValueType } from '../binary/types.js';
import { effectOf, Role } from '../determinism/float-ops.js';

/** A passive segment that has contents until some code drops it. */
export interface Segment {
  readonly index: number;
  readonly length: number;
  /** The encoded type of its elements. A data segment has none. */
  readonly element?: Uint8Array;
}

/** What a module's code and constant expressions do, beyond what it declares. */
export interface CodeScan {
  readonly changedTables: ReadonlySet<number>;
  readonly grownTables: ReadonlySet<number>;
  /** The segments that can be dropped, in the order of `InternalState.segments`. */
  readonly segments: readonly Segment[];
  readonly referenced: ReadonlySet<number>;
  /** The types of the GC objects that constant expressions make. */
  readonly constantObjects: ReadonlySet<number>;
  /** Whether anything at all makes a GC object. */
  readonly allocates: boolean;
  readonly growsMemory: boolean;
  readonly hasFloatArithmetic: boolean;
  readonly hasRelaxedSimd: boolean;
}

type Visit = (op: number, decoder: Decoder) => void;

export const NOT_ACTIVE = 1;
/**
 * On an active segment, this flag means that it names its table or memory. On another, it means that the
 * segment is declarative.
 */
export const EXPLICIT = 2;
export const EXPRESSIONS = 4;

/** Reads every instruction once, and so refuses a module with one that is unknown. */
export function scanCode(sections: Sections): CodeScan {
  const changedTables = new Set<number>();
  const grownTables = new Set<number>();
  const referenced = new Set<number>();
  const constantObjects = new Set<number>();
  const droppedData = new Set<number>();
  const droppedElements = new Set<number>();
  let codeAllocates = false;
  let growsMemory = false;
  let hasFloatArithmetic = false;
  let hasRelaxedSimd = false;

  entriesOf(sections.code, (code) => {
    const end = code.uint() + code.offset;
    code.locals();
    while (code.offset < end) {
      const op = code.next();
      if (op < Op.F32Ceil && op !== Op.TableSet && op !== Op.MemoryGrow) continue;
      growsMemory ||= op === Op.MemoryGrow;
      hasFloatArithmetic ||= effectOf(op)?.role === Role.Arithmetic;
      hasRelaxedSimd ||= isRelaxed(op);
      if (op === Op.TableGrow) grownTables.add(code.first);
      if (op === Op.RefFunc) referenced.add(code.first);
      else if (op === Op.DataDrop) droppedData.add(code.first);
      else if (op === Op.ElemDrop) droppedElements.add(code.first);
      else if (op === Op.TableInit) changedTables.add(code.second);
      else if (op === Op.TableSet || op === Op.TableGrow || op === Op.TableFill || op === Op.TableCopy)
        changedTables.add(code.first);
      else codeAllocates ||= allocates(op);
    }
  });

  const visit: Visit = (op, { first }) => {
    if (op === Op.RefFunc) referenced.add(first);
    if (allocates(op)) constantObjects.add(first);
  };
  entriesOf(sections.table, (table) => readTableDefinition(table, visit));
  entriesOf(sections.global, (global) => [readGlobalType(global), global.constant(visit)]);
  const elements = entriesOf(sections.element, (element) => readElement(element, referenced, visit));
  const data = entriesOf(sections.data, readData);

  const droppable = (all: Omit<Segment, 'index'>[], dropped: Set<number>) =>
    all.flatMap((segment, index) => (segment.length > 0 && dropped.has(index) ? { ...segment, index } : []));
  return {
    changedTables,
    grownTables,
    segments: [...droppable(data, droppedData), ...droppable(elements, droppedElements)],
    referenced,
    constantObjects,
    allocates: codeAllocates || constantObjects.size > 0,
    growsMemory,
    hasFloatArithmetic,
    hasRelaxedSimd,
  };
}

/** Reads a segment's mode and offset. Only a passive one outlasts instantiation. */
function readMode(decoder: Decoder): { flags: number; passive: boolean } {
  const flags = decoder.uint();
  if (!(flags & NOT_ACTIVE)) {
    if (flags & EXPLICIT) decoder.skipInt();
    decoder.constant();
  }
  return { flags, passive: (flags & (NOT_ACTIVE | EXPLICIT)) === NOT_ACTIVE };
}

function readData(decoder: Decoder): Omit<Segment, 'index'> {
  const { passive } = readMode(decoder);
  const { length } = decoder.take(decoder.uint());
  return { length: passive ? length : 0 };
}

function readElement(decoder: Decoder, referenced: Set<number>, visit: Visit): Omit<Segment, 'index'> {
  const { flags, passive } = readMode(decoder);
  const from = decoder.offset;
  // Without expressions this is one byte, which stands for funcref.
  if (flags & (NOT_ACTIVE | EXPLICIT)) readValueType(decoder);
  const element = flags & EXPRESSIONS ? decoder.since(from) : Uint8Array.of(CODES.funcref);
  const length = decoder.uint();
  for (let left = length; left > 0; left--) {
    if (flags & EXPRESSIONS) decoder.constant(visit);
    else referenced.add(decoder.uint());
  }
  return { length: passive ? length : 0, element };
}
