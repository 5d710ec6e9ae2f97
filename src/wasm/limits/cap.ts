import { ActorError } from '../../protocol/errors.js';
import {
  type Layout,
  type MemoryType,
  PAGE_BYTES,
  ROOM_HELPER,
  type SizeLimits,
} from '../../protocol/layout.js';
import { Decoder } from '../binary/decoder.js';
import { Op } from '../binary/opcodes.js';
import { entriesOf, mapBodies, type Sections } from '../binary/sections.js';
import { readTableDefinition, writeLimits } from '../binary/types.js';
import { BinaryWriter } from '../binary/writer.js';
import type { Additions } from '../codegen/additions.js';
import type { CodeScan } from '../parse/code-scan.js';

/*
 * Enforces the cap, `limits.memoryBytes`, by rewriting a module. The declared maxima of its memories and
 * tables are lowered, so that the engine itself refuses to grow them past the cap.
 */

/** The engine's limits for the size of one table and of one memory. */
export const MAX_SLOTS = 10_000_000;
export const maxPages = ({ is64 }: SizeLimits): number => (is64 ? 2 ** 18 : 2 ** 16);

/** Roughly how many bytes the engine needs for a table slot. */
const SLOT_BYTES = 32;
/**
 * The table slots that any cap allows, so that a small cap does not refuse an ordinary program for its
 * function pointers.
 */
const MIN_ALLOWED_SLOTS = 65_536;

/** How far the memories and tables of a rewritten module can grow. */
export interface Bounds {
  readonly memories: readonly MemoryType[];
  readonly tables: readonly SizeLimits[];
  /**
   * The guard function of each memory, where several share a cap. A guard takes the operand of `memory.grow`,
   * and returns it or an operand that is sure to fail.
   */
  readonly guards?: readonly number[] | undefined;
}

export const addressType = (is64: boolean) => (is64 ? 'i64' : 'i32');

/** Writes code that extends the address or length on the stack to an i64. */
export const widen = (code: BinaryWriter, is64: boolean): BinaryWriter =>
  is64 ? code : code.op(Op.I64ExtendI32U);

const initialSizeOf = (all: readonly SizeLimits[]) => all.reduce((sum, { min }) => sum + min, 0);

/** Returns `limits` with a maximum that allows growth by at most `room` pages or slots. */
const withLowerMaximum = <T extends SizeLimits>(limits: T, room: number, engineLimit: number): T => ({
  ...limits,
  max: Math.max(limits.min, Math.min(limits.max ?? engineLimit, limits.min + room, engineLimit)),
});

/**
 * Lowers the maxima of memories and tables to fit `memoryBytes`. Throws if the initial sizes already exceed
 * it.
 */
export function lowerMaxima(memoryBytes: number, layout: Layout, grownTables: ReadonlySet<number>): Bounds {
  const pages = Math.floor(memoryBytes / PAGE_BYTES);
  const sparePages = pages - initialSizeOf(layout.memories);
  if (sparePages < 0) {
    throw new ActorError(
      'limit_exceeded',
      `The module starts with ${initialSizeOf(layout.memories) * PAGE_BYTES} bytes of memory, but limits.memoryBytes ` +
        `is ${memoryBytes}. Raise the limit, or build the module with less initial memory.`,
    );
  }
  const slots = Math.max(MIN_ALLOWED_SLOTS, Math.floor(memoryBytes / SLOT_BYTES));
  const spareSlots = slots - initialSizeOf(layout.tables);
  if (spareSlots < 0) {
    throw new ActorError(
      'limit_exceeded',
      `The module starts with ${initialSizeOf(layout.tables)} table slots, but limits.memoryBytes allows ${slots}. ` +
        `Raise the limit to ${initialSizeOf(layout.tables) * SLOT_BYTES}, or build the module with smaller tables.`,
    );
  }
  // The spare slots are split evenly among the tables that the code grows.
  const share = (table: number) => (grownTables.has(table) ? Math.floor(spareSlots / grownTables.size) : 0);
  return {
    memories: layout.memories.map((memory) => withLowerMaximum(memory, sparePages, maxPages(memory))),
    tables: layout.tables.map((table, index) => withLowerMaximum(table, share(index), MAX_SLOTS)),
  };
}

/** Gives the bounds of a single module under a cap, with guards if it has several memories. */
export function boundsUnder(
  memoryBytes: number,
  layout: Layout,
  scan: CodeScan,
  additions: Additions,
): Bounds {
  const bounds = lowerMaxima(memoryBytes, layout, scan.grownTables);
  if (layout.memories.length < 2) return bounds;
  const room = addRoom(additions, layout.memories, Math.floor(memoryBytes / PAGE_BYTES));
  return { ...bounds, guards: addGuards(additions, layout.memories, room) };
}

/** Adds the function that gives how many of `pages` the memories leave unused. */
function addRoom(additions: Additions, memories: readonly SizeLimits[], pages: number): number {
  const room = additions.func([], ['i64'], (code) => {
    code.i64(pages);
    for (const [index, { is64 }] of memories.entries())
      widen(code.op(Op.MemorySize, index), is64).op(Op.I64Sub);
  });
  additions.export(ROOM_HELPER, 'function', room);
  return room;
}

/**
 * Adds the functions that refuse growth by more pages than the function `room` gives. Returns the function index of
 * the guard for each memory.
 */
export function addGuards(additions: Additions, memories: readonly SizeLimits[], room: number): number[] {
  // A 64-bit operand that reads as negative passes, but is then past any maximum.
  const guardFor = (is64: boolean) =>
    additions.func([addressType(is64)], [addressType(is64)], (code) => {
      // The guard computes `room() < operand ? -1 : operand`.
      (is64 ? code.i64(-1) : code.i32(-1)).op(Op.LocalGet, 0).op(Op.Call, room);
      widen(code.op(Op.LocalGet, 0), is64).op(Op.I64LtS).op(Op.Select);
    });
  const [guard32, guard64] = [guardFor(false), guardFor(true)];
  return memories.map(({ is64 }) => (is64 ? guard64 : guard32));
}

/**
 * Refuses a module that can allocate without limit on the engine's garbage-collected heap, which the cap
 * does not cover. It looks only at the exception tags that `sections` define.
 */
export function checkCappable(sections: Sections, layout: Layout, scan: CodeScan): void {
  const tags = entriesOf(sections.tag, (tag) => [tag.byte(), tag.uint()] as const);
  const canChainExceptions = tags.some(([, type]) =>
    layout.types[type]?.params.some((p) => p === 'exnref' || p === 'ref'),
  );
  if (!scan.allocates && !canChainExceptions) return;
  const what = scan.allocates ? 'GC structs or arrays' : 'exceptions that can hold other exceptions';
  throw new ActorError(
    'unsupported_feature',
    `The module makes ${what}, which live outside its memory, so limits.memoryBytes could not hold. ` +
      'Build it to use linear memory, or start it without that limit. ' +
      'On a server, only the operator can lift the limit, with --memory-bytes unlimited.',
  );
}

/** Writes the limits of `bounds` into `sections`, which define exactly those memories and tables. */
export function writeBounds(sections: Sections, { memories, tables }: Bounds): Sections {
  const memory = new BinaryWriter().uint(memories.length);
  for (const limits of memories) writeLimits(memory, limits);
  const table = new BinaryWriter().uint(tables.length);
  for (const [index, { head, initializer }] of entriesOf(sections.table, readTableDefinition).entries())
    writeLimits(table.raw(head), tables[index] as SizeLimits).raw(initializer);
  return { ...sections, memory: memory.finish(), table: table.finish() };
}

/** Rewrites the code section so that each `memory.grow` first calls its guard. */
export function guardGrowth(section: Uint8Array | undefined, guards: readonly number[]) {
  return mapBodies(section, (body, code) => {
    const decoder = new Decoder(body);
    let copied = 0;
    decoder.locals();
    while (decoder.remaining > 0) {
      const from = decoder.offset;
      if (decoder.next() !== Op.MemoryGrow) continue;
      code.copy(body, copied, from).op(Op.Call, guards[decoder.first]);
      copied = from;
    }
    code.copy(body, copied, body.length);
  });
}
