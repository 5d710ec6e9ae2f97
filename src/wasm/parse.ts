import type { Extern, ExternKind, GlobalType, Layout, TableType } from '../protocol/layout.js';
import { skipConstant } from './constant.js';
import { importedTypes, readImports } from './imports.js';
import { readGlobalNames } from './names.js';
import { Reader } from './reader.js';
import { entriesOf, type Sections } from './sections.js';
import { readGlobalType, readKind, readMemoryType, readTableType, readTypeGroup } from './types.js';

const TABLE_WITH_INITIALIZER = 0x40;

/** What a module declares. The engine must have validated it: this only reads. */
export function parse(sections: Sections): Layout {
  const imports = readImports(sections);
  const exports = entriesOf(sections.export, readExport);

  const indexSpace = <T>(kind: ExternKind, readType: (reader: Reader) => T, readDefinition = readType) =>
    importedTypes(imports, kind)
      .map((type) => readType(new Reader(type)))
      .concat(entriesOf(sections[kind], readDefinition));

  const globals = indexSpace('global', readGlobalType, readGlobal);
  const globalNames = [
    imports.filter(({ kind }) => kind === 'global'),
    exports.filter(({ kind }) => kind === 'global'),
    readGlobalNames(sections),
  ].flat();

  return {
    types: entriesOf(sections.type, readTypeGroup).flat(),
    functions: Uint32Array.from(indexSpace('function', (reader) => reader.uint())),
    // Without the encoded types: they are views of the binary, all of which would go to every thread.
    imports: imports.map(({ kind, module, name, index }) => ({ kind, module, name, index })),
    exports,
    memories: indexSpace('memory', readMemoryType),
    tables: indexSpace('table', readTableType, readTable),
    globals,
    start: sections.start && new Reader(sections.start).uint(),
    stackPointer: globalNames.find(({ name, index }) => name === '__stack_pointer' && globals[index]?.mutable)
      ?.index,
  };
}

function readExport(reader: Reader): Extern {
  return { name: reader.name(), kind: readKind(reader), index: reader.uint() };
}

function readGlobal(reader: Reader): GlobalType {
  const type = readGlobalType(reader);
  skipConstant(reader);
  return type;
}

function readTable(reader: Reader): TableType {
  if (!reader.accept(TABLE_WITH_INITIALIZER)) return readTableType(reader);
  reader.byte();
  const type = readTableType(reader);
  skipConstant(reader);
  return type;
}
