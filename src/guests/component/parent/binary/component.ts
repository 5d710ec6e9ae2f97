import { readCanon } from './canon.js';
import { readModuleType } from './core-module.js';
import { readCoreType } from './core-types.js';
import { invalid, unknownCode } from './errors.js';
import type { WorkBudget } from './limits.js';
import { checkDistinct, checkExternNames, checkUnique, readNamed } from './names.js';
import { ComponentReader } from './reader.js';
import { readAlias, readCoreExternSort, readExternType, readSortIndex, unsupportedValues } from './sorts.js';
import type { Definition } from './syntax.js';
import { readType } from './types.js';

/** The magic number, the version and the layer. */
export const PREAMBLE = [0x00, 0x61, 0x73, 0x6d, 0x0d, 0x00, 0x01, 0x00];
const CORE_INSTANCE_SORT = 0x12;

export const Section = { Custom: 0, CoreModule: 1, Component: 4, Start: 9, Value: 12 } as const;

/** How to read an entry of each section that is a vector, by the section's id. */
const ENTRY_READERS: Record<number, (reader: ComponentReader) => Definition> = {
  2: readCoreInstance,
  3: (reader) => ({ kind: 'core type', type: readCoreType(reader) }),
  5: readInstance,
  6: readAlias,
  7: (reader) => ({ kind: 'type', type: readType(reader) }),
  8: readCanon,
  10: readImport,
  11: readExport,
};

/**
 * Reads a component's definitions, and checks all that needs no knowledge of what an index refers to. `start` is
 * where `bytes` lie in the outermost component.
 */
export function readComponent(bytes: Uint8Array, budget: WorkBudget, start = 0): Definition[] {
  const reader = new ComponentReader(bytes, budget);
  if (!reader.take(PREAMBLE.length).every((byte, at) => byte === PREAMBLE[at])) {
    throw invalid('its header is not that of version 13 of the component format');
  }
  const definitions: Definition[] = [];
  while (reader.remaining > 0) {
    budget.countDefinitions(1);
    const id = reader.byte();
    const contents = reader.take(reader.u32());
    const offset = start + reader.offset - contents.length;
    for (const definition of readSection(id, contents, offset, budget)) definitions.push(definition);
  }
  checkExternNames(definitions);
  return definitions;
}

function readSection(id: number, contents: Uint8Array, offset: number, budget: WorkBudget): Definition[] {
  const reader = new ComponentReader(contents, budget);
  switch (id) {
    case Section.Custom:
      reader.name();
      return [];
    case Section.CoreModule: {
      const type = readModuleType(contents, budget);
      return [{ kind: 'core module', module: { offset, length: contents.length, type } }];
    }
    case Section.Component:
      return [
        { kind: 'component', definitions: budget.nested(() => readComponent(contents, budget, offset)) },
      ];
    case Section.Start:
    case Section.Value:
      throw unsupportedValues();
  }
  const readEntry = ENTRY_READERS[id];
  if (!readEntry) throw unknownCode('section', id);
  const entries = reader.vector(readEntry);
  if (reader.remaining > 0) throw invalid('a section is longer than its contents');
  return entries;
}

const namesOf = (entries: readonly { name: string }[]) => entries.map(({ name }) => name);

function readCoreInstance(reader: ComponentReader): Definition {
  if (reader.accept(1)) {
    const exports = reader.vector(() => ({
      name: reader.name(),
      sort: readCoreExternSort(reader),
      index: reader.u32(),
    }));
    checkDistinct(namesOf(exports), 'exports of a core instance');
    return { kind: 'core inline instance', exports };
  }
  reader.expect(0, 'kind of core instance');
  const module = reader.u32();
  const args = reader.vector(() => {
    const name = reader.name();
    reader.expect(CORE_INSTANCE_SORT, 'sort of argument for a core module');
    return { name, index: reader.u32() };
  });
  checkDistinct(namesOf(args), 'arguments of an instantiation');
  return { kind: 'core instantiate', module, args: new Map(args.map(({ name, index }) => [name, index])) };
}

function readInstance(reader: ComponentReader): Definition {
  if (reader.accept(1)) {
    const exports = reader.vector(() => {
      const { name, item } = readNamed(reader, readSortIndex);
      return { name, ...item };
    });
    checkUnique(namesOf(exports), 'exports of an instance');
    return { kind: 'inline instance', exports };
  }
  reader.expect(0, 'kind of instance');
  const component = reader.u32();
  const args = reader.vector(() => ({ name: reader.name(), ...readSortIndex(reader) }));
  checkDistinct(namesOf(args), 'arguments of an instantiation');
  return { kind: 'instantiate', component, args };
}

function readImport(reader: ComponentReader): Definition {
  const { name, item } = readNamed(reader, readExternType);
  return { kind: 'import', name, type: item };
}

function readExport(reader: ComponentReader): Definition {
  const { name, item } = readNamed(reader, readSortIndex);
  return { kind: 'export', name, ...item, ascribed: reader.optional(readExternType) };
}
