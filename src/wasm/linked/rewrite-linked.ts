import {
  bitsHelper,
  externName,
  FUEL_GLOBAL,
  type Layout,
  type Maxima,
  PAGE_BYTES,
  setBitsHelper,
} from '../../protocol/layout.js';
import {
  type LinkedModule,
  type LinkedPart,
  type LinkPlan,
  moduleNameOf,
  type NamePair,
  ROOM_TABLE,
  SEGMENTS_HELPER,
} from '../../protocol/linked.js';
import { readImports } from '../binary/imports.js';
import { withModuleName } from '../binary/names.js';
import { Op } from '../binary/opcodes.js';
import { type Sections, writeSections } from '../binary/sections.js';
import { CODES, writeLimits } from '../binary/types.js';
import { BinaryWriter } from '../binary/writer.js';
import { Additions } from '../codegen/additions.js';
import { addHelpers, needsBitsHelpers } from '../helpers.js';
import { addGuards, type Bounds, checkCappable, lowerMaxima, writeBounds } from '../limits/cap.js';
import { maximaOf } from '../limits/growth.js';
import type { StackHintsOf } from '../parse/stack-pointer.js';
import { rewriteCode, type Variant, writeExports, writeImports } from '../rewrite.js';
import { combine, countImports, type PlacedInstance } from './combine.js';
import { deferSegments } from './deferred-segments.js';
import { importFuelCounter } from './fuel-import.js';

/** The limits of the whole program, by combined indices. */
interface ProgramLimits {
  readonly variant: Variant;
  readonly bounds: Bounds;
  readonly maxima: Maxima;
  readonly sharesCap: boolean;
}

/**
 * Rewrites each core instance's module as `rewrite` does a single one, but leaves its imports in place. The engine must
 * have validated the modules.
 */
export function rewriteLinked(
  bytes: Uint8Array,
  plan: LinkPlan,
  variant: Variant,
  stackHintsOf: StackHintsOf,
): { module: LinkedModule<Uint8Array<ArrayBuffer>>; layout: Layout; maxima: Maxima } {
  const { metered, memoryBytes } = variant;
  const { layout, instances, grownTables } = combine(bytes, plan, stackHintsOf);
  const bounds = memoryBytes === undefined ? layout : lowerMaxima(memoryBytes, layout, grownTables);
  const sharesCap = memoryBytes !== undefined && layout.memories.length > 1;
  // Each instance adds guards of its own. Here it matters only whether there will be any.
  const maxima = maximaOf({ ...bounds, guards: sharesCap ? [] : undefined }, layout);
  const parts = instances.map((instance, position) =>
    rewriteInstance(instance, position, { variant, bounds, maxima, sharesCap }),
  );
  const sharedPages = sharesCap ? Math.floor(memoryBytes / PAGE_BYTES) : undefined;
  return { module: { parts, metered, sharedPages }, layout, maxima };
}

function rewriteInstance(
  instance: PlacedInstance,
  position: number,
  { variant, sharesCap, ...program }: ProgramLimits,
): LinkedPart<Uint8Array<ArrayBuffer>> {
  const { sections: original, scan, layout, indices, sources } = instance;
  const imported = { tables: countImports(layout, 'table'), memories: countImports(layout, 'memory') };
  const additions = new Additions(original, layout);
  addHelpers(additions, layout, scan.segments);
  const deferred = instance.followsStart ? deferSegments(original, imported, additions) : undefined;

  const pick = <T>(all: readonly T[], kind: 'memory' | 'table') =>
    indices[kind].map((index) => all[index] as T);
  const bounds = {
    memories: pick(program.bounds.memories, 'memory'),
    tables: pick(program.bounds.tables, 'table'),
    guards:
      sharesCap && scan.growsMemory ? addGuards(additions, layout.memories, addRoom(additions)) : undefined,
  };
  const maxima = {
    pages: pick(program.maxima.pages, 'memory'),
    slots: pick(program.maxima.slots, 'table'),
    capped: pick(program.maxima.capped, 'memory'),
  };
  let sections: Sections = {
    ...(deferred ?? original),
    import: writeImports(readImports(original)),
    export: writeExports(layout),
    start: undefined,
    name: withModuleName(original.name, moduleNameOf(position)),
  };
  if (variant.memoryBytes !== undefined) {
    checkCappable(sections, layout, scan);
    sections = writeBounds(sections, {
      memories: bounds.memories.slice(imported.memories),
      tables: bounds.tables.slice(imported.tables),
    });
  }
  const code = rewriteCode(sections.code, variant, { layout, scan, bounds, maxima, additions });
  sections = additions.applyTo({ ...sections, code });
  if (variant.metered) sections = importFuelCounter(sections, countImports(layout, 'global'));

  const imports = layout.imports.map(
    ({ kind, index }, at): NamePair => [externName(kind, index), externName(kind, sources[at] as number)],
  );
  return {
    module: writeSections(sections),
    imports: variant.metered ? [...imports, [FUEL_GLOBAL, FUEL_GLOBAL]] : imports,
    exports: exportNamesOf(instance),
    initializers: [
      ...(deferred ? [SEGMENTS_HELPER] : []),
      ...(layout.start === undefined ? [] : [externName('function', layout.start)]),
    ],
  };
}

/**
 * Adds the function that gives the pages left under the cap. An instance cannot see the memories of the others, so it
 * asks the worker. It calls through a table, because an imported function would move every index.
 */
function addRoom(additions: Additions): number {
  const type = writeLimits(new BinaryWriter().byte(CODES.funcref), { min: 1, max: 1, is64: false });
  const table = additions.add('table', type);
  additions.export(ROOM_TABLE, 'table', table);
  const signature = additions.type([], ['i64']);
  return additions.func([], ['i64'], (code) => code.i32(0).op(Op.CallIndirect, signature).uint(table));
}

/** Pairs the exports of an instance's rewritten module with their names in the combined program. */
function exportNamesOf({ layout, indices }: PlacedInstance): NamePair[] {
  const names = new Map<string, string>();
  const add = (
    kind: keyof typeof indices,
    own: number,
    nameOf = (index: number) => externName(kind, index),
  ) => names.set(nameOf(own), nameOf(indices[kind][own] as number));
  for (const { kind, index } of layout.exports) add(kind, index);
  for (const index of layout.tables.keys()) add('table', index);
  for (const index of layout.memories.keys()) add('memory', index);
  for (const [index, global] of layout.globals.entries()) {
    if (global.mutable) add('global', index);
    if (needsBitsHelpers(global))
      for (const helper of [bitsHelper, setBitsHelper]) add('global', index, helper);
  }
  return [...names];
}
