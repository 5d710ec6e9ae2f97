import type { Extern, ExternKind, GlobalType, Hidden, Layout } from '../protocol/layout.js';
import type { Decoder } from './decoder.js';
import { importedTypes, readImports } from './imports.js';
import { readGlobalNames, readProducers } from './names.js';
import { findPorffor } from './porffor.js';
import { Reader } from './reader.js';
import { findRepeatedImports } from './repeated-imports.js';
import { entriesOf, type Sections } from './sections.js';
import { place } from './side.js';
import { inferStackPointer } from './stack-pointer.js';
import type { Survey } from './survey.js';
import {
  type DefinedType,
  readGlobalType,
  readKind,
  readMemoryType,
  readTableDefinition,
  readTableType,
  readTypeGroup,
} from './types.js';

/** What a module declares. The engine must have validated it: this only reads. */
export function parse(sections: Sections, survey: Survey): Layout {
  const types = entriesOf(sections.type, readTypeGroup).flat();
  const imports = readImports(sections);
  const exports = entriesOf(sections.export, readExport);

  const indexSpace = <T>(
    kind: ExternKind,
    readType: (reader: Reader) => T,
    readDefinition: (decoder: Decoder) => T = readType,
  ) =>
    importedTypes(imports, kind)
      .map((type) => readType(new Reader(type)))
      .concat(entriesOf(sections[kind], readDefinition));

  const globals = indexSpace('global', readGlobalType, readGlobal);
  const globalNames = [
    imports.filter(({ kind }) => kind === 'global'),
    exports.filter(({ kind }) => kind === 'global'),
    readGlobalNames(sections),
  ].flat();

  const placed = place(sections.dylink, {
    imports,
    exports,
    memories: indexSpace('memory', readMemoryType),
    tables: indexSpace('table', readTableType, (table) => readTableDefinition(table).type),
  });
  const pointed = [...(placed.side?.pointers.values() ?? [])].map(({ func }) => func);
  const referenced = pointed.length > 0 ? new Set([...survey.referenced, ...pointed]) : survey.referenced;

  const layout = {
    types: types.map(({ signature }) => signature),
    functions: Uint32Array.from(indexSpace('function', (reader) => reader.uint())),
    // Without the encoded types: they are views of the binary, all of which would go to every thread.
    imports: imports.map(({ kind, module, name, index }) => ({ kind, module, name, index })),
    exports,
    ...placed,
    globals,
    start: sections.start && new Reader(sections.start).uint(),
    stackPointer: globalNames.find(({ name, index }) => name === '__stack_pointer' && globals[index]?.mutable)
      ?.index,
    producers: readProducers(sections),
    inferredStackPointer: undefined,
    growsMemory: survey.growsMemory,
    hidden: findHidden({ ...survey, referenced }, types, globals),
  };
  const linked = { ...layout, repeatedImports: findRepeatedImports(imports, layout) };
  const declared = { ...linked, porffor: findPorffor(sections, linked) };
  if (declared.stackPointer !== undefined) return declared;
  return { ...declared, inferredStackPointer: inferStackPointer(sections, declared) };
}

function readExport(reader: Reader): Extern {
  return { name: reader.name(), kind: readKind(reader), index: reader.uint() };
}

function readGlobal(decoder: Decoder): GlobalType {
  const type = readGlobalType(decoder);
  decoder.constant();
  return type;
}

function findHidden(survey: Survey, types: readonly DefinedType[], globals: readonly GlobalType[]): Hidden {
  const keepsReferences =
    survey.changedTables.size > 0 || globals.some(({ type, mutable }) => mutable && type.endsWith('ref'));
  return {
    tables: [...survey.changedTables].sort((a, b) => a - b),
    segments: survey.segments.length,
    functions: Uint32Array.from(keepsReferences ? survey.referenced : []).sort(),
    // Whatever such an object refers to was made by a constant expression too.
    objects: [...survey.constantObjects].some((type) => types[type]?.fields.some(({ mutable }) => mutable)),
  };
}
