import type { Decoder } from '../binary/decoder.js';
import { CODES, readValueType } from '../binary/types.js';
import { EXPLICIT, EXPRESSIONS, NOT_ACTIVE } from '../parse/code-scan.js';

/** An entry of the element or the data section. */
export interface SegmentEntry {
  /** The whole entry, as it is encoded. */
  readonly whole: Uint8Array;
  /** For an active segment, its table or memory, and the instructions that give its offset, without their `end`. */
  readonly active: { readonly target: number; readonly offset: Uint8Array } | undefined;
  /** How a passive segment of the same type begins. */
  readonly passiveHead: Uint8Array;
  /** The encoded vector of its elements or bytes. */
  readonly contents: Uint8Array;
  readonly length: number;
}

/** The byte that stands for `funcref` in a segment of function indices. */
const FUNCTIONS = 0;

function readMode(decoder: Decoder): { flags: number; active: SegmentEntry['active'] } {
  const flags = decoder.uint();
  if (flags & NOT_ACTIVE) return { flags, active: undefined };
  const target = flags & EXPLICIT ? decoder.uint() : 0;
  const from = decoder.offset;
  decoder.constant();
  return { flags, active: { target, offset: decoder.since(from).subarray(0, -1) } };
}

export function readDataEntry(decoder: Decoder): SegmentEntry {
  const start = decoder.offset;
  const { active } = readMode(decoder);
  const from = decoder.offset;
  const { length } = decoder.take(decoder.uint());
  const passiveHead = Uint8Array.of(NOT_ACTIVE);
  return { whole: decoder.since(start), active, passiveHead, contents: decoder.since(from), length };
}

export function readElementEntry(decoder: Decoder): SegmentEntry {
  const start = decoder.offset;
  const { flags, active } = readMode(decoder);
  const hasExpressions = flags & EXPRESSIONS;
  let type: Uint8Array = Uint8Array.of(hasExpressions ? CODES.funcref : FUNCTIONS);
  if (flags & (NOT_ACTIVE | EXPLICIT)) {
    const typeStart = decoder.offset;
    readValueType(decoder);
    type = decoder.since(typeStart);
  }
  const from = decoder.offset;
  const { length } = decoder.vector(() => (hasExpressions ? decoder.constant() : decoder.uint()));
  const passiveHead = Uint8Array.of(NOT_ACTIVE | hasExpressions, ...type);
  return { whole: decoder.since(start), active, passiveHead, contents: decoder.since(from), length };
}
