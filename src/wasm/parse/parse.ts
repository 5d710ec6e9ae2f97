import type { Extern, ExternKind, GlobalType, InternalState, Layout } from '../../protocol/layout.js';
import type { Decoder } from '../binary/decoder.js';
import { importedTypes, readImports } from '../binary/imports.js';
import { readGlobalNames, readProducers } from '../binary/names.js';
import { BinaryReader } from '../binary/reader.js';
import { entriesOf, type Sections } from '../binary/sections.js';
import {
  type DefinedType,
  readGlobalType,
  readKind,
  readMemoryType,
  readTableDefinition,
  readTableType,
  readTypeGroup,
} from '../binary/types.js';
import { findRepeatedImports } from '../linking/repeated-imports.js';
import { layOutSideModule } from '../linking/side-module.js';
import type { CodeScan } from './code-scan.js';
import { inferStackPointer, type StackHintsOf } from './stack-pointer.js';

/** Reads what a module declares. This validates nothing, so the engine must have validated the module. */
export function parse(sections: Sections, scan: CodeScan, stackHintsOf: StackHintsOf): Layout {
  const types = entriesOf(sections.type, readTypeGroup).flat();
  const imports = readImports(sections);
  const exports = entriesOf(sections.export, readExport);

  const indexSpace = <T>(
    kind: ExternKind,
    readType: (reader: BinaryReader) => T,
    readDefinition: (decoder: Decoder) => T = readType,
  ) =>
    importedTypes(imports, kind)
      .map((type) => readType(new BinaryReader(type)))
      .concat(entriesOf(sections[kind], readDefinition));

  const globals = indexSpace('global', readGlobalType, readGlobal);
  const globalNames = [
    imports.filter(({ kind }) => kind === 'global'),
    exports.filter(({ kind }) => kind === 'global'),
    readGlobalNames(sections),
  ].flat();

  const placed = layOutSideModule(sections.dylink, {
    imports,
    exports,
    memories: indexSpace('memory', readMemoryType),
    tables: indexSpace('table', readTableType, (table) => readTableDefinition(table).type),
  });
  const pointed = [...(placed.side?.pointers.values() ?? [])].map(({ func }) => func);
  const referenced = pointed.length > 0 ? new Set([...scan.referenced, ...pointed]) : scan.referenced;

  const layout = {
    types: types.map(({ signature }) => signature),
    functions: Uint32Array.from(indexSpace('function', (reader) => reader.uint())),
    // The encoded types are left out. They are views of the binary, all of which would be copied to every
    // thread.
    imports: imports.map(({ kind, module, name, index }) => ({ kind, module, name, index })),
    exports,
    ...placed,
    globals,
    start: sections.start && new BinaryReader(sections.start).uint(),
    stackPointer: globalNames.find(({ name, index }) => name === '__stack_pointer' && globals[index]?.mutable)
      ?.index,
    producers: readProducers(sections),
    inferredStackPointer: undefined,
    growsMemory: scan.growsMemory,
    hidden: findInternalState({ ...scan, referenced }, types, globals),
  };
  const declared = { ...layout, repeatedImports: findRepeatedImports(imports, layout) };
  if (declared.stackPointer !== undefined) return declared;
  return { ...declared, inferredStackPointer: inferStackPointer(sections, declared, stackHintsOf(declared)) };
}

function readExport(reader: BinaryReader): Extern {
  return { name: reader.name(), kind: readKind(reader), index: reader.uint() };
}

function readGlobal(decoder: Decoder): GlobalType {
  const type = readGlobalType(decoder);
  decoder.constant();
  return type;
}

function findInternalState(
  scan: CodeScan,
  types: readonly DefinedType[],
  globals: readonly GlobalType[],
): InternalState {
  const keepsReferences =
    scan.changedTables.size > 0 || globals.some(({ type, mutable }) => mutable && type.endsWith('ref'));
  return {
    tables: [...scan.changedTables].sort((a, b) => a - b),
    segments: scan.segments.length,
    functions: Uint32Array.from(keepsReferences ? scan.referenced : []).sort(),
    // Whatever such an object refers to was made by a constant expression too.
    objects: [...scan.constantObjects].some((type) => types[type]?.fields.some(({ mutable }) => mutable)),
  };
}
