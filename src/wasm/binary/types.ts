import type {
  ExternKind,
  GlobalType,
  MemoryType,
  Signature,
  SizeLimits,
  TableType,
  ValueType,
} from '../../protocol/layout.js';
import { type BinaryReader, unknown } from './reader.js';
import type { BinaryWriter } from './writer.js';

/** The kinds of imports and exports, indexed by the byte that encodes each. */
export const KINDS: readonly ExternKind[] = ['function', 'table', 'memory', 'global', 'tag'];

export const CODES = {
  i32: 0x7f,
  i64: 0x7e,
  f32: 0x7d,
  f64: 0x7c,
  v128: 0x7b,
  funcref: 0x70,
  externref: 0x6f,
  exnref: 0x69,
} as const;

const NAMED = new Map(Object.entries(CODES).map(([name, code]) => [code as number, name as ValueType]));

/** The byte that follows the value type of a mutable global. */
export const MUTABLE = 1;

export const REF = 0x64;
export const REF_NULL = 0x63;
const REC = 0x4e;
const SUB = 0x50;
const SUB_FINAL = 0x4f;
export const FUNC = 0x60;
const STRUCT = 0x5f;
const ARRAY = 0x5e;

const HAS_MAX = 1;
const SHARED = 2;
const IS_64 = 4;

const TABLE_WITH_INITIALIZER = 0x40;

/** An entry of the type section. A struct or an array has fields, and an empty signature. */
export interface DefinedType {
  readonly signature: Signature;
  readonly fields: readonly GlobalType[];
}

const NO_FUNCTION: Signature = { params: [], results: [] };

export function readKind(reader: BinaryReader): ExternKind {
  const code = reader.byte();
  const kind = KINDS[code];
  if (!kind) throw unknown('import or export', code);
  return kind;
}

export function readValueType(reader: BinaryReader): ValueType {
  const code = reader.byte();
  if (code !== REF && code !== REF_NULL) return NAMED.get(code) ?? 'ref';
  const heapType = reader.peek();
  reader.skipInt();
  // `funcref` is short for `(ref null func)`, and so on.
  return (code === REF_NULL && NAMED.get(heapType)) || 'ref';
}

/** Reads one entry of the type section: a group of types, each of which takes an index. */
export function readTypeGroup(reader: BinaryReader): DefinedType[] {
  return reader.accept(REC) ? reader.vector(readSubtype) : [readSubtype(reader)];
}

function readSubtype(reader: BinaryReader): DefinedType {
  if (reader.accept(SUB) || reader.accept(SUB_FINAL)) reader.vector(() => reader.uint());
  const form = reader.byte();
  if (form === FUNC) {
    const signature = { params: reader.vector(readValueType), results: reader.vector(readValueType) };
    return { signature, fields: [] };
  }
  // A field is encoded as a global's type is.
  if (form === STRUCT) return { signature: NO_FUNCTION, fields: reader.vector(readGlobalType) };
  if (form === ARRAY) return { signature: NO_FUNCTION, fields: [readGlobalType(reader)] };
  throw unknown('type', form);
}

export function writeLimits(
  writer: BinaryWriter,
  { min, max, is64, shared }: SizeLimits & { shared?: boolean },
): BinaryWriter {
  writer.byte((max === undefined ? 0 : HAS_MAX) | (shared ? SHARED : 0) | (is64 ? IS_64 : 0)).uint(min);
  return max === undefined ? writer : writer.uint(max);
}

function readLimits(reader: BinaryReader): SizeLimits {
  const flags = reader.byte();
  if (flags > (HAS_MAX | SHARED | IS_64)) throw unknown('memory or table', flags);
  return { min: reader.uint(), max: flags & HAS_MAX ? reader.uint() : undefined, is64: !!(flags & IS_64) };
}

export function readMemoryType(reader: BinaryReader): MemoryType {
  const shared = !!(reader.peek() & SHARED);
  return { ...readLimits(reader), shared };
}

export function readTableType(reader: BinaryReader): TableType {
  const element = readValueType(reader);
  return { ...readLimits(reader), element };
}

/** Reads an entry of the table section. Returns its type, and the bytes before and after its limits. */
export function readTableDefinition<Visit>(
  decoder: BinaryReader & { constant(visit?: Visit): unknown },
  visit?: Visit,
) {
  const from = decoder.offset;
  const initialized = decoder.accept(TABLE_WITH_INITIALIZER);
  if (initialized) decoder.byte();
  const element = readValueType(decoder);
  const head = decoder.since(from);
  const type: TableType = { ...readLimits(decoder), element };
  const behind = decoder.offset;
  if (initialized) decoder.constant(visit);
  return { type, head, initializer: decoder.since(behind) };
}

export function readGlobalType(reader: BinaryReader): GlobalType {
  return { type: readValueType(reader), mutable: reader.byte() === MUTABLE };
}
