import type {
  ExternKind,
  GlobalType,
  Limits,
  MemoryType,
  Signature,
  TableType,
  ValueType,
} from '../protocol/layout.js';
import { type Reader, unknown } from './reader.js';

/** By the byte that stands for each in imports and exports. */
export const KINDS: readonly ExternKind[] = ['function', 'table', 'memory', 'global', 'tag'];

const NAMED = new Map<number, ValueType>([
  [0x7f, 'i32'],
  [0x7e, 'i64'],
  [0x7d, 'f32'],
  [0x7c, 'f64'],
  [0x7b, 'v128'],
  [0x70, 'funcref'],
  [0x6f, 'externref'],
  [0x69, 'exnref'],
]);

export const REF = 0x64;
const REF_NULL = 0x63;
const REC = 0x4e;
const SUB = 0x50;
const SUB_FINAL = 0x4f;
const FUNC = 0x60;
const STRUCT = 0x5f;
const ARRAY = 0x5e;

const HAS_MAX = 1;
const SHARED = 2;
const IS_64 = 4;

const NO_FUNCTION: Signature = signature([], []);

// Frozen, since a compiled module shows these very objects to its users.
function signature(params: ValueType[], results: ValueType[]): Signature {
  return Object.freeze({ params: Object.freeze(params), results: Object.freeze(results) });
}

export function readKind(reader: Reader): ExternKind {
  const code = reader.byte();
  const kind = KINDS[code];
  if (!kind) throw unknown('import or export', code);
  return kind;
}

export function readValueType(reader: Reader): ValueType {
  const code = reader.byte();
  if (code !== REF && code !== REF_NULL) return NAMED.get(code) ?? 'ref';
  const heapType = reader.peek();
  reader.skipInt();
  // `funcref` is short for `(ref null func)`, and so on.
  return (code === REF_NULL && NAMED.get(heapType)) || 'ref';
}

/** One entry of the type section: a group of types, each of which takes an index. */
export function readTypeGroup(reader: Reader): Signature[] {
  return reader.accept(REC) ? reader.vector(readSubtype) : [readSubtype(reader)];
}

function readSubtype(reader: Reader): Signature {
  if (reader.accept(SUB) || reader.accept(SUB_FINAL)) reader.vector(() => reader.uint());
  const form = reader.byte();
  if (form === FUNC) return signature(reader.vector(readValueType), reader.vector(readValueType));
  // A field is encoded as a global's type is.
  if (form === STRUCT) reader.vector(readGlobalType);
  else if (form === ARRAY) readGlobalType(reader);
  else throw unknown('type', form);
  return NO_FUNCTION;
}

function readLimits(reader: Reader): Limits {
  const flags = reader.byte();
  if (flags > (HAS_MAX | SHARED | IS_64)) throw unknown('memory or table', flags);
  return { min: reader.uint(), max: flags & HAS_MAX ? reader.uint() : undefined, is64: !!(flags & IS_64) };
}

export function readMemoryType(reader: Reader): MemoryType {
  const shared = !!(reader.peek() & SHARED);
  return { ...readLimits(reader), shared };
}

export function readTableType(reader: Reader): TableType {
  const element = readValueType(reader);
  return { ...readLimits(reader), element };
}

export function readGlobalType(reader: Reader): GlobalType {
  return { type: readValueType(reader), mutable: reader.byte() === 1 };
}
