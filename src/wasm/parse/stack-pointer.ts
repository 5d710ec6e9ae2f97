import type { Layout } from '../../protocol/layout.js';
import { Decoder } from '../binary/decoder.js';
import { Op } from '../binary/opcodes.js';
import { entriesOf, type Sections } from '../binary/sections.js';
import { readGlobalType } from '../binary/types.js';
import { type GlobalUse, readGlobalUses } from './stack-frames.js';

/** What a toolchain's code does with the stack that it keeps in linear memory, where that is unusual. */
export interface StackHints {
  /** No global is a stack pointer that may be put back after a failed call. */
  readonly noPointer?: boolean;
  /** The module exports one function that moves the stack pointer and leaves it moved, for its JavaScript. */
  readonly exportsAlloc?: boolean;
}

/** Gives the hints for a module. Callers supply it, because this folder knows no toolchain. */
export type StackHintsOf = (layout: Layout) => StackHints | undefined;

/** A few functions of a large program are misjudged, so this many frames outweigh one lasting move. */
const FRAMES_PER_MOVE = 8;
/** With this many frames the answer is certain, and the rest of the code is not read. */
const ENOUGH_FRAMES = 100;

/** The first instruction of each defined global's initial value, with its operand. */
function readInitializers(sections: Sections): { op: number; operand: number }[] {
  return entriesOf(sections.global, (decoder) => {
    readGlobalType(decoder);
    const from = decoder.offset;
    decoder.constant();
    const expression = new Decoder(decoder.since(from));
    const op = expression.byte();
    const isInteger = op === Op.I32Const || op === Op.I64Const;
    return { op, operand: isInteger ? expression.int() : op === Op.GlobalGet ? expression.uint() : 0 };
  });
}

/**
 * Finds the pointer of the stack that a compiler keeps in linear memory, in a module that does not name it.
 *
 * It is the global that functions lower on entry, use as an address, and put back on return. The worker puts
 * it back after a failed call. That would be wrong for an allocator or a counter, whose changes are meant to
 * last, so a global that functions leave moved is not taken.
 */
export function inferStackPointer(
  sections: Sections,
  layout: Layout,
  hints: StackHints = {},
): number | undefined {
  if (hints.noPointer) return undefined;
  if (!sections.code || layout.memories.length === 0) return undefined;

  const imported = layout.imports.filter(({ kind }) => kind === 'global');
  const initializers = readInitializers(sections);
  const candidates = new Set<number>();
  for (const [index, { type, mutable }] of layout.globals.entries()) {
    if (!mutable || (type !== 'i32' && type !== 'i64')) continue;
    const initial = initializers[index - imported.length];
    if (initial?.op === Op.GlobalGet) {
      // Emscripten's older backend copies this import into its stack pointer, and its stack grows upward.
      if (imported[initial.operand]?.name === 'STACKTOP') return index;
    } else if (initial?.operand === 0) continue;
    candidates.add(index);
  }
  if (candidates.size === 0) return undefined;

  const tallies = new Map<number, Record<GlobalUse, number>>();
  const isStack = ({ frame, move, setter }: Record<GlobalUse, number>) =>
    frame > FRAMES_PER_MOVE * Math.max(0, move - (hints.exportsAlloc || setter > 0 ? 1 : 0));
  const code = new Decoder(sections.code);
  for (let left = code.uint(); left > 0; left--) {
    for (const [global, use] of readGlobalUses(code, candidates)) {
      const tally = tallies.get(global) ?? { frame: 0, move: 0, setter: 0, unclear: 0 };
      tallies.set(global, tally);
      tally[use]++;
      if (tally.frame >= ENOUGH_FRAMES && isStack(tally)) return global;
    }
  }
  return [...tallies].filter(([, tally]) => isStack(tally)).sort(([, a], [, b]) => b.frame - a.frame)[0]?.[0];
}
