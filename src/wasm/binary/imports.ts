import type { ExternKind, Import } from '../../protocol/layout.js';
import type { BinaryReader } from './reader.js';
import { entriesOf, type Sections } from './sections.js';
import { readGlobalType, readKind, readMemoryType, readTableType } from './types.js';

export interface ImportEntry extends Import {
  /**
   * The import's type, encoded as in the binary. For all but a global, a definition is encoded the same way.
   */
  readonly type: Uint8Array;
}

const READ_TYPE: Record<ExternKind, (reader: BinaryReader) => unknown> = {
  function: (reader) => reader.uint(),
  table: readTableType,
  memory: readMemoryType,
  global: readGlobalType,
  // A tag has an attribute, then a type index.
  tag: (reader) => [reader.byte(), reader.uint()],
};

export function readImports(sections: Sections): ImportEntry[] {
  const counts = { function: 0, table: 0, memory: 0, global: 0, tag: 0 };
  return entriesOf(sections.import, (reader) => {
    const module = reader.name();
    const name = reader.name();
    const kind = readKind(reader);
    const from = reader.offset;
    READ_TYPE[kind](reader);
    return { kind, module, name, index: counts[kind]++, type: reader.since(from) };
  });
}

export const importedTypes = (imports: readonly ImportEntry[], kind: ExternKind): Uint8Array[] =>
  imports.filter((entry) => entry.kind === kind).map((entry) => entry.type);
