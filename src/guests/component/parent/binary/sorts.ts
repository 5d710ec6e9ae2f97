import { invalid, unknownCode, unsupported } from './errors.js';
import type { ComponentReader } from './reader.js';
import type { Alias, CoreExternSort, ExternSort, ExternType, Sort, SortIndex } from './syntax.js';

/** Indexed by the byte that encodes each. */
export const CORE_EXTERN_SORTS: readonly CoreExternSort[] = [
  'core func',
  'core table',
  'core memory',
  'core global',
  'core tag',
];
const OTHER_CORE_SORTS: Record<number, Sort> = { 16: 'core type', 17: 'core module', 18: 'core instance' };
const SORTS: Record<number, Sort> = { 1: 'func', 3: 'type', 4: 'component', 5: 'instance' };
const CORE = 0;
const VALUE = 2;

const EXTERN_SORTS: readonly Sort[] = ['core module', 'func', 'type', 'component', 'instance'];
const OUTER_SORTS: readonly Sort[] = ['core module', 'core type', 'type', 'component'];

export const unsupportedValues = () =>
  unsupported('value definitions or a start function', 'Export a function that gives the value instead.');

function readSort(reader: ComponentReader): Sort {
  const isCore = reader.accept(CORE);
  const code = reader.byte();
  if (!isCore && code === VALUE) throw unsupportedValues();
  const sort = isCore ? (CORE_EXTERN_SORTS[code] ?? OTHER_CORE_SORTS[code]) : SORTS[code];
  if (!sort) throw unknownCode('sort', code);
  return sort;
}

function readExternSort(reader: ComponentReader): ExternSort {
  const sort = readSort(reader);
  if (!EXTERN_SORTS.includes(sort)) throw invalid(`a component cannot import or export a ${sort}`);
  return sort as ExternSort;
}

export function readCoreExternSort(reader: ComponentReader): CoreExternSort {
  const code = reader.byte();
  const sort = CORE_EXTERN_SORTS[code];
  if (!sort) throw unknownCode('sort of core import or export', code);
  return sort;
}

export function readSortIndex(reader: ComponentReader): SortIndex<ExternSort> {
  return { sort: readExternSort(reader), index: reader.u32() };
}

export function readExternType(reader: ComponentReader): ExternType {
  const sort = readExternSort(reader);
  if (sort === 'type') {
    if (reader.accept(1)) return { sort, index: undefined };
    reader.expect(0, 'bound of a type');
  }
  return { sort, index: reader.u32() };
}

export function readAlias(reader: ComponentReader): Alias {
  const sort = readSort(reader);
  const target = reader.byte();
  if (target === 0) return { kind: 'export alias', sort, instance: reader.u32(), name: reader.name() };
  if (target === 1) return { kind: 'core export alias', sort, instance: reader.u32(), name: reader.name() };
  if (target !== 2) throw unknownCode('kind of alias', target);
  if (!OUTER_SORTS.includes(sort)) throw invalid(`an outer alias cannot refer to a ${sort}`);
  return { kind: 'outer alias', sort, count: reader.u32(), index: reader.u32() };
}
