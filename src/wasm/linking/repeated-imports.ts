import {
  type Definitions,
  type ExternKind,
  externName,
  type Layout,
  type RepeatedImport,
  type SizeLimits,
} from '../../protocol/layout.js';
import type { Decoder } from '../binary/decoder.js';
import type { ImportEntry } from '../binary/imports.js';
import { BinaryReader } from '../binary/reader.js';
import { append, entriesOf, type Sections, writeSections } from '../binary/sections.js';
import { KINDS, readMemoryType, readTableDefinition, writeLimits } from '../binary/types.js';
import { BinaryWriter } from '../binary/writer.js';
import { type Bounds, maxPages } from '../limits/cap.js';

type DeclaredImports = Pick<Layout, 'types' | 'memories' | 'tables' | 'globals'>;

/**
 * Returns what two imports must have in common to be one object, or `undefined` if sharing would make no
 * difference.
 */
function shapeOf({ kind, index, type }: ImportEntry, layout: DeclaredImports): unknown {
  const [memory, table, global] = [layout.memories[index], layout.tables[index], layout.globals[index]];
  if (kind === 'memory') return [memory?.is64, memory?.shared];
  if (kind === 'table') return [table?.is64, table?.element];
  if (kind === 'global') return global?.mutable ? global.type : undefined;
  return kind === 'tag' ? layout.types[new BinaryReader(type.subarray(1)).uint()] : undefined;
}

/**
 * Finds the imports that name the same object as an earlier one. Imports that no single object could satisfy
 * stay separate.
 */
export function findRepeatedImports(
  imports: readonly ImportEntry[],
  layout: DeclaredImports,
): RepeatedImport[] {
  const seen = new Map<string, { first: number; min: number; max: number }>();
  return imports.flatMap((entry) => {
    const { kind, module, name, index } = entry;
    const shape = shapeOf(entry, layout);
    if (shape === undefined) return [];
    const key = JSON.stringify([kind, module, name, shape]);
    const limits =
      kind === 'memory' ? layout.memories[index] : kind === 'table' ? layout.tables[index] : undefined;
    const earlier = seen.get(key);
    const min = Math.max(limits?.min ?? 0, earlier?.min ?? 0);
    const max = Math.min(limits?.max ?? Infinity, earlier?.max ?? Infinity);
    if (min > max) return [];
    seen.set(key, { first: earlier?.first ?? index, min, max });
    return earlier ? [{ kind, index, first: earlier.first }] : [];
  });
}

/** Returns `bounds`, with each repeated memory or table given the limits that satisfy all its imports. */
export function mergeBounds(bounds: Bounds, { repeatedImports }: Layout): Bounds {
  function merge<T extends SizeLimits>(kind: ExternKind, all: readonly T[]): T[] {
    const merged = [...all];
    const repeats = repeatedImports.filter((repeat) => repeat.kind === kind);
    for (const { index, first } of repeats) {
      const [one, other] = [merged[first] as T, merged[index] as T];
      const min = Math.max(one.min, other.min);
      const max = Math.max(min, Math.min(one.max ?? Infinity, other.max ?? Infinity));
      merged[first] = { ...one, min, max: max === Infinity ? undefined : max };
    }
    for (const { index, first } of repeats) merged[index] = merged[first] as T;
    return merged;
  }
  return { ...bounds, memories: merge('memory', bounds.memories), tables: merge('table', bounds.tables) };
}

const DEFINED_KINDS = ['table', 'memory', 'tag'] as const;

/** Reads a definition, and returns its encoding and the part of that before its limits. */
function readDefinition(kind: ExternKind, decoder: Decoder): { whole: Uint8Array; head: Uint8Array } {
  const from = decoder.offset;
  let head: Uint8Array = new Uint8Array();
  if (kind === 'table') head = readTableDefinition(decoder).head;
  else if (kind === 'memory') readMemoryType(decoder);
  else {
    decoder.byte();
    decoder.uint();
  }
  return { whole: decoder.since(from), head };
}

/** The limits of an import that takes a memory or table of any size. A shared memory must state a maximum. */
function anySize<T extends SizeLimits & { shared?: boolean }>(limits: T): T {
  return { ...limits, min: 0, max: limits.shared ? Math.max(maxPages(limits), limits.max ?? 0) : undefined };
}

/**
 * Lets repeated memories, tables and tags be one object. The rewriter has made each import a definition, but two
 * definitions are always two objects. So for each kind with a repeat, this last pass makes them imports again,
 * and moves their definitions into a small module of their own.
 */
export function extractDefinitions(
  sections: Sections,
  layout: Layout,
  merged: Bounds,
): { sections: Sections; definitions: Definitions | undefined } {
  let main = sections;
  let shared: Sections = { type: sections.type };
  let separate = shared;
  for (const kind of DEFINED_KINDS) {
    const repeats = layout.repeatedImports.filter((repeat) => repeat.kind === kind);
    if (repeats.length === 0) continue;
    const firstOf = new Map(repeats.map(({ index, first }) => [index, first]));
    const all = entriesOf(sections[kind], (decoder) => readDefinition(kind, decoder));
    const count = layout.imports.filter((entry) => entry.kind === kind).length;
    const limits = { memory: merged.memories, table: merged.tables, tag: [] }[kind];
    const moved = all.slice(0, count).map(({ whole, head }, index) => {
      const own = limits[index];
      const encode = (type: SizeLimits) => writeLimits(new BinaryWriter().raw(head), type).finish();
      return {
        index,
        whole,
        mergedType: own ? encode(own) : whole,
        importType: own ? encode(anySize(own)) : whole,
      };
    });
    const firsts = moved.filter(({ index }) => !firstOf.has(index));
    const positions = new Map(firsts.map(({ index }, position) => [index, position]));

    const named = (writer: BinaryWriter, index: number) =>
      writer.name(externName(kind, index)).byte(KINDS.indexOf(kind));
    const define = (module: Sections, types: Uint8Array[], positionOf: (index: number) => number) => {
      const exports = moved.map(({ index }) =>
        named(new BinaryWriter(), index).uint(positionOf(index)).finish(),
      );
      return { ...module, [kind]: append(undefined, types), export: append(module.export, exports) };
    };
    separate = define(
      separate,
      moved.map(({ whole }) => whole),
      (index) => index,
    );
    shared = define(
      shared,
      firsts.map(({ mergedType }) => mergedType),
      (index) => positions.get(firstOf.get(index) ?? index) as number,
    );
    const imports = moved.map(({ index, importType }) =>
      named(new BinaryWriter().name(''), index).raw(importType).finish(),
    );
    const kept = all.slice(count).map(({ whole }) => whole);
    main = { ...main, import: append(main.import, imports), [kind]: append(undefined, kept) };
  }
  if (main === sections) return { sections, definitions: undefined };
  return {
    sections: main,
    definitions: { shared: writeSections(shared), separate: writeSections(separate) },
  };
}
