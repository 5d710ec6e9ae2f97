import type { Capture, CapturedMemory, CapturedValue } from '../../protocol/capture.js';
import { type Layout, PAGE_BYTES, type SizeLimits, type ValueType } from '../../protocol/layout.js';
import { isNumeric } from '../../protocol/values.js';

const within = (size: number, { min, max = Infinity }: SizeLimits): boolean => size >= min && size <= max;

function fitsType(type: ValueType, captured: CapturedValue | undefined): boolean {
  if (type === 'v128' || isNumeric(type))
    return Array.isArray(captured) && captured.length === (type === 'v128' ? 2 : 1);
  return type === 'funcref' ? !Array.isArray(captured) : true;
}

/** Returns how many bytes the runs cover, or NaN if they are out of order or out of bounds. */
function coveredBy({ pages, runs }: CapturedMemory): number {
  let [end, covered] = [0, 0];
  for (let i = 0; i < runs.length; i += 2) {
    const [offset = 0, length = Number.NaN] = [runs[i], runs[i + 1]];
    if (offset < end) return Number.NaN;
    end = offset + length;
    covered += length;
  }
  return end <= pages * PAGE_BYTES ? covered : Number.NaN;
}

/**
 * Names the part of a capture that no instance of this module could have. Returns `undefined` if the capture
 * fits.
 */
export function findMisfit(
  { memories, globals, tables, dropped }: Capture,
  dataBytes: number,
  layout: Layout,
) {
  const memoriesFit =
    memories.length === layout.memories.length &&
    memories.every(({ pages }, i) => within(pages, layout.memories[i] as SizeLimits)) &&
    memories.reduce((sum, memory) => sum + coveredBy(memory), 0) === dataBytes;
  if (!memoriesFit) return 'memories';
  const mutable = layout.globals.filter((global) => global.mutable);
  if (globals.length !== mutable.length || !mutable.every(({ type }, i) => fitsType(type, globals[i])))
    return 'globals';
  const tablesFit = tables.every(({ index, length, values }) => {
    const type = layout.tables[index];
    return type && within(length, type) && values.every((captured) => fitsType(type.element, captured));
  });
  if (!tablesFit) return 'tables';
  return dropped.every((segment) => segment < layout.hidden.segments) ? undefined : 'segments';
}
