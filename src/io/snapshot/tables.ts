import type { CapturedTable, CapturedValue } from '../../protocol/capture.js';
import { encodeSlots, forEachSlotRun } from '../../protocol/table-slots.js';
import { join } from '../memory.js';
import { checkHeapRoom, pack } from '../msgpack.js';

/*
 * A snapshot lists every slot of a table. These functions convert between that MessagePack and runs of slots
 * directly, because building a list of millions of values would hold up the event loop several times as long.
 */

const Token = { Nil: 0xc0, Uint8: 0xcc, Uint16: 0xcd, Uint32: 0xce, Array16: 0xdc, Array32: 0xdd } as const;
const FIXARRAY = 0x90;
const MAP_OF_TWO = 0x82;
/** From this many bytes on, `fill` is faster than a loop. */
const FILL_BYTES = 64;

export const fixstr = (text: string): number[] => [0xa0 | text.length, ...Buffer.from(text)];

const [TABLES, INDEX, SLOTS] = [fixstr('tables'), [MAP_OF_TWO, ...fixstr('index')], fixstr('slots')];

function arrayHead(length: number): number[] {
  if (length < 16) return [FIXARRAY | length];
  const low = [(length >>> 8) & 0xff, length & 0xff];
  return length < 2 ** 16
    ? [Token.Array16, ...low]
    : [Token.Array32, length >>> 24, (length >>> 16) & 0xff, ...low];
}

function packSlots(table: CapturedTable): Uint8Array {
  const packed = table.values.map((value) => pack(value));
  let size = 0;
  forEachSlotRun(table, (position, start, end) => {
    size += (end - start) * (packed[position] as Buffer).length;
  });
  const bytes = Buffer.allocUnsafe(size);
  let at = 0;
  forEachSlotRun(table, (position, start, end) => {
    const value = packed[position] as Buffer;
    const stop = at + (end - start) * value.length;
    if (stop - at >= FILL_BYTES) bytes.fill(value, at, stop);
    else while (at < stop) for (let i = 0; i < value.length; i++) bytes[at++] = value[i] as number;
    at = stop;
  });
  return bytes;
}

/** The key `tables` of a snapshot and its value, in parts. */
export const packTables = (tables: readonly CapturedTable[]): Uint8Array[] => [
  Uint8Array.from([...TABLES, ...arrayHead(tables.length)]),
  ...tables.flatMap((table) => [
    Uint8Array.from([...INDEX, ...pack(table.index), ...SLOTS, ...arrayHead(table.length)]),
    packSlots(table),
  ]),
];

/** Thrown at bytes that `TablesReader` does not read. They may still be a valid snapshot. */
class UnexpectedBytes extends Error {}

/** Reads tables of functions and nulls, in the form that `packTables` writes. */
class TablesReader {
  at = 0;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** Moves past the keys `module` and `globals` and their values, and the key `tables`. */
  skipToTables(): void {
    this.#expect([...fixstr('module'), 0xd9, 64]);
    this.at += 64;
    this.#expect(fixstr('globals'));
    for (let left = this.#arrayLength(); left > 0; left--) {
      const token = this.#bytes[this.at];
      // A number is an array of one or two lanes, each a token and eight bytes.
      if (token === FIXARRAY + 1 || token === FIXARRAY + 2) this.at += 1 + (token - FIXARRAY) * 9;
      else this.#slot();
    }
    this.#expect(TABLES);
  }

  tables(): CapturedTable[] {
    const tables: CapturedTable[] = [];
    let slots = 0;
    for (let left = this.#arrayLength(); left > 0; left--) {
      this.#expect(INDEX);
      const index = this.#slot();
      if (index === null) throw new UnexpectedBytes();
      this.#expect(SLOTS);
      const length = this.#arrayLength();
      slots += length;
      // A table takes about as much heap as four containers, and each slot may have a value of its own.
      checkHeapRoom(slots, 4 * tables.length);
      tables.push(
        encodeSlots<CapturedValue>(
          index,
          length,
          () => this.#slot(),
          (value) => value,
        ),
      );
    }
    return tables;
  }

  #slot(): number | null {
    const token = this.#uint(1);
    if (token < 0x80) return token;
    if (token === Token.Nil) return null;
    if (token < Token.Uint8 || token > Token.Uint32) throw new UnexpectedBytes();
    return this.#uint(1 << (token - Token.Uint8));
  }

  #arrayLength(): number {
    const token = this.#uint(1);
    if ((token & 0xf0) === FIXARRAY) return token & 0x0f;
    if (token !== Token.Array16 && token !== Token.Array32) throw new UnexpectedBytes();
    const length = this.#uint(token === Token.Array16 ? 2 : 4);
    if (length > this.#bytes.length - this.at) throw new UnexpectedBytes();
    return length;
  }

  #uint(size: number): number {
    if (this.at + size > this.#bytes.length) throw new UnexpectedBytes();
    let value = 0;
    for (let left = size; left > 0; left--) value = value * 256 + (this.#bytes[this.at++] as number);
    return value;
  }

  #expect(expected: readonly number[]): void {
    for (const byte of expected) if (this.#uint(1) !== byte) throw new UnexpectedBytes();
  }
}

/**
 * Takes the tables out of the bytes that follow a snapshot's memory. `rest` is those bytes with an empty list of
 * tables. Returns `undefined` for any other layout and for tables that hold numbers, which `unpack` must read.
 */
export function extractTables(tail: Uint8Array): { tables: CapturedTable[]; rest: Uint8Array } | undefined {
  const reader = new TablesReader(tail);
  try {
    reader.skipToTables();
    const before = tail.subarray(0, reader.at);
    const tables = reader.tables();
    return { tables, rest: join([before, Uint8Array.of(FIXARRAY), tail.subarray(reader.at)]) };
  } catch (error) {
    if (error instanceof UnexpectedBytes) return undefined;
    throw error;
  }
}
