import type { CapturedTable, CapturedValue } from './capture.js';

/*
 * The run-length encoding of a table's slots. A run is two unsigned LEB128 numbers: a position in the table's
 * `values`, and how many consecutive slots hold that value. This is a stored format.
 */

/** The most bytes that one run takes: two numbers of 32 bits. */
const MAX_RUN_BYTES = 10;

/**
 * Encodes a table of `length` slots. `read` gives what a slot holds, in any form, and is called once for each
 * slot, in order. `convert` is called once for
 * each distinct thing that `read` gives, with the first slot that holds it.
 */
export function encodeSlots<T>(
  index: number,
  length: number,
  read: (slot: number) => T,
  convert: (item: T, slot: number) => CapturedValue,
): CapturedTable {
  const values: CapturedValue[] = [];
  const positions = new Map<T, number>();
  let runs = new Uint8Array(64);
  let used = 0;
  const write = (number: number): void => {
    let rest = number;
    for (; rest >= 0x80; rest >>>= 7) runs[used++] = rest | 0x80;
    runs[used++] = rest;
  };
  let next = length > 0 ? read(0) : undefined;
  for (let slot = 0; slot < length; ) {
    const start = slot;
    const item = next as T;
    let position = positions.get(item);
    if (position === undefined) {
      position = values.push(convert(item, start)) - 1;
      positions.set(item, position);
    }
    while (++slot < length) {
      next = read(slot);
      if (next !== item) break;
    }
    if (used + MAX_RUN_BYTES > runs.length) {
      const larger = new Uint8Array(runs.length * 2);
      larger.set(runs);
      runs = larger;
    }
    write(position);
    write(slot - start);
  }
  return { index, length, values, runs: runs.slice(0, used) };
}

/** Encodes a table that is given with a value for each slot, as snapshots hold it. */
export const tableFromSlots = (index: number, slots: readonly CapturedValue[]): CapturedTable =>
  encodeSlots(
    index,
    slots.length,
    (slot) => slots[slot] as CapturedValue,
    (value) => value,
  );

/**
 * Calls `visit` for each run, in order, with the position of its value and its range of slots. Throws a
 * `TypeError` unless the runs cover the table exactly.
 */
export function forEachSlotRun(
  { index, length, values, runs }: CapturedTable,
  visit: (position: number, start: number, end: number) => void,
): void {
  let at = 0;
  const read = (): number => {
    let number = 0;
    for (let scale = 1; at < runs.length; scale *= 0x80) {
      const byte = runs[at++] as number;
      number += (byte & 0x7f) * scale;
      if (byte < 0x80) return number;
    }
    return Number.NaN;
  };
  let start = 0;
  while (start < length) {
    const position = read();
    const end = start + read();
    if (!(position < values.length && end > start && end <= length)) break;
    visit(position, start, end);
    start = end;
  }
  if (start < length || at < runs.length)
    throw new TypeError(`the runs of table ${index} do not match its ${length} slots`);
}

/** A table as snapshots hold it, and as the `Restore` commands in journal records up to version 2 do. */
export interface ListedTable {
  readonly index: number;
  readonly slots: readonly CapturedValue[];
}

export const toCapturedTable = (table: CapturedTable | ListedTable): CapturedTable =>
  'slots' in table ? tableFromSlots(table.index, table.slots) : table;
