import { ActorError, show } from '../protocol/errors.js';
import {
  type Definitions,
  type ExternKind,
  externName,
  type Layout,
  type Maxima,
} from '../protocol/layout.js';
import { type ImportEntry, importedTypes, readImports } from './binary/imports.js';
import { prepend, readSections, type Sections, writeSections } from './binary/sections.js';
import { KINDS, REF } from './binary/types.js';
import { BinaryWriter } from './binary/writer.js';
import { Additions } from './codegen/additions.js';
import { canonicalizeNans } from './determinism/nans.js';
import { lowerRelaxedSimd } from './determinism/relaxed.js';
import { meter } from './fuel/meter.js';
import { addHelpers } from './helpers.js';
import { type Bounds, boundsUnder, checkCappable, guardGrowth, writeBounds } from './limits/cap.js';
import { maximaOf, watchGrowth } from './limits/growth.js';
import { extractDefinitions, mergeBounds } from './linking/repeated-imports.js';
import { addPointers } from './linking/side-module.js';
import { type CodeScan, scanCode } from './parse/code-scan.js';
import { parse } from './parse/parse.js';
import type { StackHintsOf } from './parse/stack-pointer.js';

/** The limits that are built into a module. */
export interface Variant {
  readonly metered: boolean;
  readonly memoryBytes: number | undefined;
  /** Whether the module must do the same on every machine, and under each of the engine's compilers. */
  readonly deterministic?: boolean;
}

interface Rewritten {
  readonly binary: Uint8Array<ArrayBuffer>;
  readonly layout: Layout;
  readonly maxima: Maxima;
  readonly definitions: Definitions | undefined;
}

/**
 * Runs all passes, and returns the binary that actors run, as `Layout` describes it. The engine must have
 * validated `bytes`.
 */
export function rewrite(bytes: Uint8Array, variant: Variant, stackHintsOf: StackHintsOf): Rewritten {
  const { memoryBytes } = variant;
  const original = readSections(bytes);
  const found = scanCode(original);
  const layout = parse(original, found, stackHintsOf);
  const additions = new Additions(original, layout);
  addHelpers(additions, layout, found.segments);
  addPointers(additions, layout);
  let sections = relink(original, layout);
  let bounds: Bounds = layout;
  if (memoryBytes !== undefined) {
    checkCappable(sections, layout, found);
    bounds = boundsUnder(memoryBytes, layout, found, additions);
  }
  if (memoryBytes !== undefined || layout.side) sections = writeBounds(sections, bounds);
  const merged = mergeBounds(bounds, layout);
  const maxima = maximaOf(merged, mergeBounds(layout, layout));

  const code = rewriteCode(sections.code, variant, { layout, scan: found, bounds, maxima, additions });
  const split = extractDefinitions(additions.applyTo({ ...sections, code }), layout, merged);
  return { binary: writeSections(split.sections), layout, maxima, definitions: split.definitions };
}

/** What the passes over the code need to know of its module, and where they add to it. */
interface CodeContext {
  readonly layout: Layout;
  readonly scan: CodeScan;
  readonly bounds: Bounds;
  readonly maxima: Maxima;
  readonly additions: Additions;
}

/** Runs the passes over the code section that a variant needs. */
export function rewriteCode(
  section: Uint8Array | undefined,
  { metered, deterministic = false }: Variant,
  { layout, scan, bounds, maxima, additions }: CodeContext,
): Uint8Array | undefined {
  let code = section;
  // The meter calls the guards itself, so that a cap changes no price.
  if (metered) code = meter(code, layout, bounds, additions);
  else if (bounds.guards) code = guardGrowth(code, bounds.guards);
  // The passes below come after the meter, so what they add is free.
  const grows = scan.growsMemory || scan.grownTables.size > 0;
  if (deterministic ? grows : scan.growsMemory && maxima.capped.includes(true))
    code = watchGrowth(code, bounds, maxima, additions, deterministic);
  if (deterministic && scan.hasRelaxedSimd) code = lowerRelaxedSimd(code, layout, additions);
  if (deterministic && (scan.hasFloatArithmetic || scan.hasRelaxedSimd))
    code = canonicalizeNans(code, layout, additions);
  return code;
}

/**
 * Renames imports and exports, turns imported memories, tables and tags into definitions, and removes the
 * start section.
 */
function relink(sections: Sections, layout: Layout): Sections {
  const imports = readImports(sections);
  imports.forEach(checkCreatable);
  return {
    ...sections,
    import: writeImports(imports.filter(({ kind }) => kind === 'function' || kind === 'global')),
    // Imports take the lowest indices, so definitions put first keep them.
    table: prepend(importedTypes(imports, 'table'), sections.table),
    memory: prepend(importedTypes(imports, 'memory'), sections.memory),
    tag: prepend(importedTypes(imports, 'tag'), sections.tag),
    export: writeExports(layout),
    start: undefined,
  };
}

function checkCreatable({ kind, module, name, type }: ImportEntry): void {
  if (kind !== 'table' || type[0] !== REF) return;
  throw new ActorError(
    'unsupported_feature',
    `The module imports the table ${show(`${module}.${name}`)}, whose slots cannot be null, so there is ` +
      'nothing to fill it with. Define the table in the module, or make its element type nullable.',
  );
}

/** Writes an import section in which each import comes from the module `""`, under its `externName`. */
export function writeImports(imports: readonly ImportEntry[]): Uint8Array {
  const writer = new BinaryWriter().uint(imports.length);
  for (const { kind, index, type } of imports) {
    writer.name('').name(externName(kind, index)).byte(KINDS.indexOf(kind)).raw(type);
  }
  return writer.finish();
}

/** Writes the export section that `Layout` describes, without the helpers. */
export function writeExports(layout: Layout): Uint8Array {
  const functions = new Set<number>();
  const globals = new Set<number>();
  const tags = new Set<number>();
  for (const { kind, index } of layout.exports) {
    if (kind === 'tag') tags.add(index);
    if (kind === 'function') functions.add(index);
    if (kind === 'global') globals.add(index);
  }
  if (layout.start !== undefined) functions.add(layout.start);
  for (const [index, { mutable }] of layout.globals.entries()) if (mutable) globals.add(index);

  const writer = new BinaryWriter().uint(
    functions.size + layout.tables.length + layout.memories.length + globals.size + tags.size,
  );
  const write = (kind: ExternKind, indices: Iterable<number>) => {
    for (const index of indices) writer.name(externName(kind, index)).byte(KINDS.indexOf(kind)).uint(index);
  };
  write('function', functions);
  write('table', layout.tables.keys());
  write('memory', layout.memories.keys());
  write('global', globals);
  write('tag', tags);
  return writer.finish();
}
