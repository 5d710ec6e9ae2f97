import { GROWTH_GLOBAL, Growth, type Maxima, type SizeLimits } from '../../protocol/layout.js';
import { Decoder } from '../binary/decoder.js';
import { Op, VOID } from '../binary/opcodes.js';
import { mapBodies } from '../binary/sections.js';
import { CODES, MUTABLE } from '../binary/types.js';
import { BinaryWriter } from '../binary/writer.js';
import type { Additions } from '../codegen/additions.js';
import { addressType, type Bounds, MAX_SLOTS, maxPages, widen } from './cap.js';

/** The sizes that memories and tables can reach on a host that has the room. */
export function maximaOf({ memories, tables, guards }: Bounds, declared: Bounds): Maxima {
  const pagesOf = (memory: SizeLimits) => Math.min(memory.max ?? Infinity, maxPages(memory));
  return {
    pages: memories.map(pagesOf),
    slots: tables.map(({ max = Infinity }) => Math.min(max, MAX_SLOTS)),
    capped: memories.map(
      (memory, index) =>
        guards !== undefined || pagesOf(memory) < pagesOf(declared.memories[index] as SizeLimits),
    ),
  };
}

/**
 * Rewrites the code section so that each `memory.grow` and `table.grow` lies between two calls, which find
 * out why it failed and leave the reason in `GROWTH_GLOBAL`. With `deterministic`, growth that the host had
 * no room for traps. The instruction itself stays where it is, since a table's element may have any type.
 * This pass runs after the meter and the guards of a shared cap, so it uses no fuel and sees the operand that
 * the guard gave.
 */
export function watchGrowth(
  section: Uint8Array | undefined,
  bounds: Bounds,
  maxima: Maxima,
  additions: Additions,
  deterministic: boolean,
) {
  const addGlobal = (type: 'i32' | 'i64') =>
    additions.add('global', new BinaryWriter().byte(CODES[type]).byte(MUTABLE)[type](0).op(Op.End));
  const outcome = addGlobal('i32');
  const delta = addGlobal('i64');
  additions.export(GROWTH_GLOBAL, 'global', outcome);

  /** Adds two functions that each return their argument: one sees the operand, and one sees the result. */
  function addWatchers(isMemory: boolean, index: number): readonly [number, number] {
    const { is64 } = (isMemory ? bounds.memories : bounds.tables)[index] as SizeLimits;
    const type = addressType(is64);
    const before = additions.func([type], [type], (code) => {
      widen(code.op(Op.LocalGet, 0), is64).op(Op.GlobalSet, delta).op(Op.LocalGet, 0);
    });
    const after = additions.func([type], [type], (code) => {
      const report = (growth: number) => code.i32(growth).op(Op.GlobalSet, outcome);
      code.op(Op.LocalGet, 0)[type](-1);
      code.op(is64 ? Op.I64Eq : Op.I32Eq).op(Op.If, VOID);
      if (deterministic) {
        code.op(Op.GlobalGet, delta).i64((isMemory ? maxima.pages : maxima.slots)[index] as number);
        widen(code.op(isMemory ? Op.MemorySize : Op.TableSize, index), is64).op(Op.I64Sub);
        code.op(Op.I64LeU).op(Op.If, VOID);
        report(Growth.HostExhausted).op(Op.Unreachable).op(Op.End);
      }
      if (isMemory && maxima.capped[index]) report(Growth.Capped);
      code.op(Op.End).op(Op.LocalGet, 0);
    });
    return [before, after];
  }

  const watchers = new Map<string, readonly [number, number]>();
  return mapBodies(section, (body, code) => {
    const decoder = new Decoder(body);
    let copied = 0;
    decoder.locals();
    while (decoder.remaining > 0) {
      const from = decoder.offset;
      const op = decoder.next();
      if (op !== Op.MemoryGrow && !(op === Op.TableGrow && deterministic)) continue;
      const key = `${op} ${decoder.first}`;
      const pair = watchers.get(key) ?? addWatchers(op === Op.MemoryGrow, decoder.first);
      watchers.set(key, pair);
      code.copy(body, copied, from).op(Op.Call, pair[0]);
      code.copy(body, from, decoder.offset).op(Op.Call, pair[1]);
      copied = decoder.offset;
    }
    code.copy(body, copied, body.length);
  });
}
