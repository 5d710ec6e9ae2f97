import { ActorError } from '../../protocol/errors.js';
import {
  type Extern,
  type Import,
  type Layout,
  PAGE_BYTES,
  type SideModuleLayout,
  type SizeLimits,
} from '../../protocol/layout.js';
import { Op } from '../binary/opcodes.js';
import { BinaryReader, UnexpectedEnd } from '../binary/reader.js';
import { BinaryWriter } from '../binary/writer.js';
import type { Additions } from '../codegen/additions.js';
import { MAX_SLOTS, maxPages } from '../limits/cap.js';

/**
 * The size of the stack, which is Emscripten's default. The stack lies lowest, so that an overflow traps
 * before it reaches any data.
 */
const STACK_BYTES = 65536;
const MEMORY_INFO = 1;
const IMPORT_INFO = 4;
const WEAK = 1;
const ACTIVE_IN_TABLE = 2;
const FUNCTIONS = 0;

type DeclaredParts = Pick<Layout, 'imports' | 'exports' | 'memories' | 'tables'>;

const alignUp = (value: number, to: number): number => Math.ceil(value / to) * to;

function readSizes(reader: BinaryReader) {
  return { bytes: reader.uint(), alignment: 2 ** reader.uint(), slots: reader.uint() };
}

/** Reads the `dylink` section. It may be malformed, since the engine validates no custom section. */
function readDylink(contents: Uint8Array) {
  const reader = new BinaryReader(contents);
  const found = { bytes: 0, alignment: 1, slots: 0, weak: [] as string[] };
  try {
    if (reader.name() === 'dylink') return { ...found, ...readSizes(reader) };
    while (reader.remaining > 0) {
      const type = reader.byte();
      const body = new BinaryReader(reader.take(reader.uint()));
      if (type === MEMORY_INFO) Object.assign(found, readSizes(body));
      if (type !== IMPORT_INFO) continue;
      const infos = body.vector(() => ({ module: body.name(), name: body.name(), flags: body.uint() }));
      found.weak = infos.filter(({ flags }) => flags & WEAK).map(({ name }) => name);
    }
    return found;
  } catch (error) {
    if (!(error instanceof UnexpectedEnd)) throw error;
    throw new ActorError('invalid_wasm', "The module's dylink section is cut off. Build it again.");
  }
}

/**
 * Assigns a table slot to each function whose address the module imports, if the module defines or imports
 * that function.
 */
function findPointers(
  { imports, exports }: DeclaredParts,
  weak: readonly string[],
  firstSlot: number,
): SideModuleLayout['pointers'] {
  const optional = new Set(weak);
  const given = imports.filter(({ module, name }) => module === 'env' && !optional.has(name));
  const byName = (entries: readonly Extern[]) =>
    entries.filter(({ kind }) => kind === 'function').map(({ name, index }) => [name, index] as const);
  const functions = new Map([...byName(given), ...byName(exports)]);
  const slots = new Map<number, number>();
  const pointers = new Map<string, { func: number; slot: number }>();
  for (const { module, name } of imports) {
    // An export that takes an i64 as two halves is a wrapper, and the function itself has the longer name.
    const func = module === 'GOT.func' ? (functions.get(`orig$${name}`) ?? functions.get(name)) : undefined;
    if (func === undefined) continue;
    // Two names of one function must compare equal.
    const slot = slots.get(func) ?? firstSlot + slots.size;
    slots.set(func, slot);
    pointers.set(name, { func, slot });
  }
  return pointers;
}

function enlarge<T extends SizeLimits>(limits: T, least: number, most: number, unit: string): T {
  if (!(least <= most)) {
    throw new ActorError(
      'limit_exceeded',
      `The module's dylink section asks for ${least} ${unit}, but there can be only ${most}.`,
    );
  }
  const min = Math.max(limits.min, least);
  return { ...limits, min, max: limits.max === undefined ? undefined : Math.max(limits.max, min) };
}

/** Places a module that expects a dynamic linker, and enlarges the memory and table that it imports to fit. */
export function layOutSideModule(
  dylink: Uint8Array | undefined,
  declared: DeclaredParts,
): Pick<Layout, 'side' | 'memories' | 'tables'> {
  const { imports, memories, tables } = declared;
  const imported = (kind: Import['kind']) => imports.some((entry) => entry.kind === kind);
  // With a memory of its own, a module has chosen its addresses.
  if (!dylink || (memories.length > 0 && !imported('memory'))) return { side: undefined, memories, tables };

  const { bytes, alignment, slots, weak } = readDylink(dylink);
  const memoryBase = Math.max(STACK_BYTES, alignment);
  const heapBase = alignUp(memoryBase + bytes, 16);
  const tableBase = 1;
  const hasTable = imported('table') && tables[0]?.element === 'funcref';
  const pointers: SideModuleLayout['pointers'] = hasTable
    ? findPointers(declared, weak, tableBase + slots)
    : new Map();
  return {
    side: { stackTop: STACK_BYTES, memoryBase, heapBase, tableBase, pointers, weak },
    memories: memories.map((memory, index) =>
      index === 0 ? enlarge(memory, Math.ceil(heapBase / PAGE_BYTES), maxPages(memory), 'pages') : memory,
    ),
    tables: tables.map((table, index) =>
      index === 0 && hasTable
        ? enlarge(table, tableBase + slots + pointers.size, MAX_SLOTS, 'table slots')
        : table,
    ),
  };
}

/** Adds an element segment that puts the functions of `SideModuleLayout.pointers` in their slots. */
export function addPointers(additions: Additions, { side, tables }: Layout): void {
  const bySlot = new Map([...(side?.pointers.values() ?? [])].map(({ slot, func }) => [slot, func]));
  const [first] = bySlot.keys();
  if (first === undefined) return;
  const segment = new BinaryWriter().byte(ACTIVE_IN_TABLE).uint(0);
  (tables[0]?.is64 ? segment.i64(first) : segment.i32(first)).op(Op.End).byte(FUNCTIONS).uint(bySlot.size);
  for (const func of bySlot.values()) segment.uint(func);
  additions.add('element', segment);
}
