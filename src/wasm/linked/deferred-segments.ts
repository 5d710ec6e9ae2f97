import { SEGMENTS_HELPER } from '../../protocol/linked.js';
import { Op } from '../binary/opcodes.js';
import { append, entriesOf, type Sections } from '../binary/sections.js';
import { BinaryWriter } from '../binary/writer.js';
import type { Additions } from '../codegen/additions.js';
import { readDataEntry, readElementEntry, type SegmentEntry } from './segments.js';

/*
 * The specification runs an instance's start function before the next instance copies its active segments. An actor
 * makes all its instances first, since no guest code may run ahead of a restore. So the segments that an earlier start
 * function could notice, those for imported tables and memories, are copied later by a helper.
 */

/** The table of each active element segment. */
export const tablesOfActiveSegments = (sections: Sections): number[] =>
  entriesOf(sections.element, readElementEntry).flatMap(({ active }) => active?.target ?? []);

const asPassive = ({ passiveHead, contents }: SegmentEntry) =>
  new BinaryWriter().raw(passiveHead).raw(contents);

/**
 * Moves the active segments for imported tables and memories into `SEGMENTS_HELPER`. Gives `undefined` if there are
 * none. The contents go into new passive segments. An empty one stays at each old index, and acts as if dropped.
 */
export function deferSegments(
  sections: Sections,
  imported: { readonly tables: number; readonly memories: number },
  additions: Additions,
): Sections | undefined {
  const copies = new BinaryWriter();
  const defer = (
    entries: SegmentEntry[],
    below: number,
    init: number,
    add: (entry: BinaryWriter) => number,
  ) =>
    entries.map((entry) => {
      const { active, length } = entry;
      if (!active || active.target >= below) return entry.whole;
      const segment = add(asPassive(entry));
      copies.raw(active.offset).i32(0).i32(length).op(init, segment).uint(active.target);
      return asPassive({ ...entry, contents: Uint8Array.of(0) }).finish();
    });

  const addElement = (entry: BinaryWriter) => additions.add('element', entry);
  const elements = defer(
    entriesOf(sections.element, readElementEntry),
    imported.tables,
    Op.TableInit,
    addElement,
  );
  const oldData = entriesOf(sections.data, readDataEntry);
  const newData: Uint8Array[] = [];
  const addData = (entry: BinaryWriter) => oldData.length + newData.push(entry.finish()) - 1;
  const data = [...defer(oldData, imported.memories, Op.MemoryInit, addData), ...newData];
  if (copies.finish().length === 0) return undefined;

  const helper = additions.func([], [], (code) => code.raw(copies.finish()));
  additions.export(SEGMENTS_HELPER, 'function', helper);
  return {
    ...sections,
    element: append(undefined, elements),
    data: append(undefined, data),
    dataCount: new BinaryWriter().uint(data.length).finish(),
  };
}
