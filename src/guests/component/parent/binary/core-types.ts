import type { Signature, SizeLimits, ValueType } from '../../../../protocol/layout.js';
import { FUNC, readMemoryType, readTableType, readValueType } from '../../../../wasm/binary/types.js';
import { invalid, unknownCode, unsupported } from './errors.js';
import { checkDistinct } from './names.js';
import type { ComponentReader } from './reader.js';
import { readCoreExternSort } from './sorts.js';
import type { CoreExternType, CoreTypeSyntax, ModuleDeclaration } from './syntax.js';

const MODULE = 0x50;
/** The bytes that begin a subtype, a recursive group, a struct or an array. */
const GC_FORMS = [0x00, 0x4e, 0x4f, 0x5e, 0x5f];
const MAX_PAGES_32 = 65_536;

export const unsupportedGc = () =>
  unsupported('garbage-collected types in its interface', 'Build it for the canonical ABI on linear memory.');

function readCoreValueType(reader: ComponentReader): ValueType {
  const code = reader.peek();
  const isKnown =
    (code >= 0x7b && code <= 0x7f) || (code >= 0x69 && code <= 0x74) || code === 0x63 || code === 0x64;
  if (!isKnown) throw unknownCode('core value type', code);
  return readValueType(reader);
}

function readSignature(reader: ComponentReader): Signature {
  if (GC_FORMS.includes(reader.peek())) throw unsupportedGc();
  reader.expect(FUNC, 'core type');
  return { params: reader.vector(readCoreValueType), results: reader.vector(readCoreValueType) };
}

function checkLimits<T extends SizeLimits>(limits: T, largest: number): T {
  const { min, max = min } = limits;
  if (min > max || (!limits.is64 && max > largest))
    throw invalid('a table or a memory has impossible limits');
  return limits;
}

export function readCoreExternType(reader: ComponentReader): CoreExternType<number> {
  const sort = readCoreExternSort(reader);
  switch (sort) {
    case 'core func':
      return { sort, type: reader.u32() };
    case 'core tag':
      reader.expect(0, 'kind of tag');
      return { sort, type: reader.u32() };
    case 'core table':
      return { sort, type: checkLimits(readTableType(reader), 2 ** 32 - 1) };
    case 'core memory':
      return { sort, type: checkLimits(readMemoryType(reader), MAX_PAGES_32) };
    case 'core global':
      return {
        sort,
        type: { type: readCoreValueType(reader), mutable: reader.optional(() => true) ?? false },
      };
  }
}

function readModuleDeclaration(reader: ComponentReader): ModuleDeclaration {
  const code = reader.byte();
  switch (code) {
    case 0:
      return { kind: 'import', module: reader.name(), name: reader.name(), type: readCoreExternType(reader) };
    case 1:
      return { kind: 'type', signature: readSignature(reader) };
    case 2:
      reader.expect(0x10, 'sort of alias in a module type');
      reader.expect(0x01, 'kind of alias in a module type');
      return { kind: 'outer alias', count: reader.u32(), index: reader.u32() };
    case 3:
      return { kind: 'export', name: reader.name(), type: readCoreExternType(reader) };
    default:
      throw unknownCode('declaration in a module type', code);
  }
}

/** One string for the two names of a core import. Inside a component, no two imports of a module may share it. */
export const importKey = ({ module, name }: { module: string; name: string }) =>
  `${module.replaceAll(':', '\\:')}::${name}`;

export function readCoreType(reader: ComponentReader): CoreTypeSyntax {
  if (!reader.accept(MODULE)) return { kind: 'func', signature: readSignature(reader) };
  const declarations = reader.vector(readModuleDeclaration);
  const imports = declarations.flatMap((entry) => (entry.kind === 'import' ? [importKey(entry)] : []));
  const exports = declarations.flatMap((entry) => (entry.kind === 'export' ? [entry.name] : []));
  checkDistinct(imports, 'imports of a module type');
  checkDistinct(exports, 'exports of a module type');
  return { kind: 'module', declarations };
}
