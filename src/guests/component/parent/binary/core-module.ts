import { Decoder } from '../../../../wasm/binary/decoder.js';
import { UnexpectedEnd } from '../../../../wasm/binary/reader.js';
import { HEADER, readSections } from '../../../../wasm/binary/sections.js';
import {
  readGlobalType,
  readMemoryType,
  readTableDefinition,
  readTypeGroup,
} from '../../../../wasm/binary/types.js';
import { importKey, readCoreExternType } from './core-types.js';
import { invalid } from './errors.js';
import type { WorkBudget } from './limits.js';
import { checkDistinct, quote } from './names.js';
import { ComponentReader } from './reader.js';
import { readCoreExternSort } from './sorts.js';
import type { CoreExternSort, CoreExternType, ModuleType } from './syntax.js';

/** A decoder that counts the entries of each vector before it reads them. */
class CountingDecoder extends Decoder {
  readonly #budget: WorkBudget;

  constructor(bytes: Uint8Array, budget: WorkBudget) {
    super(bytes);
    this.#budget = budget;
  }

  override vector<T>(item: (reader: this) => T): T[] {
    const count = this.uint();
    if (count > this.remaining) throw new UnexpectedEnd();
    this.#budget.countCoreEntries(count);
    return Array.from({ length: count }, () => item(this));
  }
}

/** Reads what a core module imports and exports. The engine validates the rest of the module later. */
export function readModuleType(bytes: Uint8Array, budget: WorkBudget): ModuleType {
  if (!HEADER.every((byte, at) => bytes[at] === byte)) throw invalid('a core module has a wrong header');
  const sections = readSections(bytes);
  const externs = <T>(section: Uint8Array | undefined, entry: (reader: ComponentReader) => T) =>
    section ? new ComponentReader(section, budget).vector(entry) : [];
  const entries = <T>(section: Uint8Array | undefined, entry: (decoder: Decoder) => T) =>
    section ? new CountingDecoder(section, budget).vector(entry) : [];

  const types = entries(sections.type, readTypeGroup).flat();
  const resolve = (extern: CoreExternType<number>): CoreExternType => {
    if (extern.sort === 'core table' || extern.sort === 'core memory' || extern.sort === 'core global') {
      return extern;
    }
    const defined = types[extern.type];
    if (!defined) throw invalid(`a core module has no type ${extern.type}`);
    return { sort: extern.sort, type: defined.signature };
  };

  const imports = externs(sections.import, (reader) => ({
    module: reader.name(),
    name: reader.name(),
    type: readCoreExternType(reader),
  }));
  checkDistinct(imports.map(importKey), 'imports of a core module');

  const indexSpace = <S extends CoreExternSort, T>(sort: S, defined: readonly T[]) => [
    ...imports.map(({ type }) => type).filter((type) => type.sort === sort),
    ...defined.map((type) => ({ sort, type })),
  ];
  const functions = entries(sections.function, (reader) => reader.uint());
  const tables = entries(sections.table, (reader) => readTableDefinition(reader).type);
  const globals = entries(sections.global, (reader) => {
    const type = readGlobalType(reader);
    reader.constant();
    return type;
  });
  const tags = entries(sections.tag, (reader) => {
    reader.byte();
    return reader.uint();
  });
  const spaces: Record<CoreExternSort, readonly CoreExternType<number>[]> = {
    'core func': indexSpace('core func', functions),
    'core table': indexSpace('core table', tables),
    'core memory': indexSpace('core memory', entries(sections.memory, readMemoryType)),
    'core global': indexSpace('core global', globals),
    'core tag': indexSpace('core tag', tags),
  };

  const exports = externs(sections.export, (reader) => {
    const name = reader.name();
    const type = spaces[readCoreExternSort(reader)][reader.u32()];
    if (!type) throw invalid(`the export ${quote(name)} of a core module refers to nothing`);
    return [name, resolve(type)] as const;
  });
  checkDistinct(
    exports.map(([name]) => name),
    'exports of a core module',
  );
  return {
    imports: imports.map((entry) => ({ ...entry, type: resolve(entry.type) })),
    exports: new Map(exports),
  };
}
