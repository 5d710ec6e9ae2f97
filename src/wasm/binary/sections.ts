import { Decoder } from './decoder.js';
import { BinaryReader, unknown } from './reader.js';
import { BinaryWriter } from './writer.js';

/** The magic number and version 1. */
export const HEADER = Uint8Array.of(0x00, 0x61, 0x73, 0x6d, 0x01, 0x00, 0x00, 0x00);

/** Section ids, listed in the order that a binary must have them. */
const IDS = {
  type: 1,
  import: 2,
  function: 3,
  table: 4,
  memory: 5,
  tag: 13,
  global: 6,
  export: 7,
  start: 8,
  element: 9,
  dataCount: 12,
  code: 10,
  data: 11,
  // The one custom section that is kept. Debug data in the others refers to offsets, which move.
  name: 0,
} as const;

type SectionName = keyof typeof IDS;

/** A module as the contents of its sections. A pass replaces the ones it changes and shares the rest. */
export type Sections = { readonly [name in SectionName | 'dylink' | 'producers']?: Uint8Array | undefined };

const ORDER = Object.keys(IDS) as SectionName[];
const NAMES = new Map<number, SectionName>(ORDER.map((name) => [IDS[name], name]));

/** Splits a binary into views of its sections. */
export function readSections(bytes: Uint8Array): Sections {
  const sections: { -readonly [name in keyof Sections]: Sections[name] } = {};
  const reader = new BinaryReader(bytes);
  reader.take(HEADER.length);
  while (reader.remaining > 0) {
    const id = reader.byte();
    const name = NAMES.get(id);
    if (!name) throw unknown('section', id);
    const contents = reader.take(reader.uint());
    const title = name === 'name' ? new BinaryReader(contents).name() : name;
    if (title === name) sections[name] ??= contents;
    // These custom sections are read, but never written back.
    else if (title === 'dylink' || title === 'dylink.0') sections.dylink ??= contents;
    else if (title === 'producers') sections.producers ??= contents;
  }
  return sections;
}

export function writeSections(sections: Sections): Uint8Array<ArrayBuffer> {
  const present = ORDER.flatMap((name) => {
    const contents = sections[name];
    return contents ? [{ id: IDS[name], contents }] : [];
  });
  // An id and a length take six bytes at most.
  const writer = new BinaryWriter(
    present.reduce((sum, { contents }) => sum + 6 + contents.length, HEADER.length),
  );
  writer.raw(HEADER);
  for (const { id, contents } of present) writer.byte(id).sized(contents);
  return writer.finish();
}

/** Reads the entries of a section that is a vector. A missing section has none. */
export function entriesOf<T>(contents: Uint8Array | undefined, entry: (decoder: Decoder) => T): T[] {
  return contents ? new Decoder(contents).vector(entry) : [];
}

/** Rewrites a code section by calling `write` for each function body. */
export function mapBodies(
  contents: Uint8Array | undefined,
  write: (body: Uint8Array, code: BinaryWriter, position: number) => void,
): Uint8Array | undefined {
  if (!contents) return undefined;
  const reader = new BinaryReader(contents);
  const count = reader.uint();
  const section = new BinaryWriter(contents.length * 2).uint(count);
  const code = new BinaryWriter();
  for (let position = 0; position < count; position++) {
    write(reader.take(reader.uint()), code.clear(), position);
    section.sized(code.finish());
  }
  return section.finish();
}

export const countOf = (contents: Uint8Array | undefined): number =>
  contents ? new BinaryReader(contents).uint() : 0;

/** Returns a vector section with the encoded `entries` inserted before its own. */
export const prepend = (entries: readonly Uint8Array[], contents: Uint8Array | undefined) =>
  entries.length === 0 ? contents : surround(entries, contents, []);

/** Returns a vector section with the encoded `entries` added after its own. */
export const append = (contents: Uint8Array | undefined, entries: readonly Uint8Array[]) =>
  surround([], contents, entries);

function surround(
  before: readonly Uint8Array[],
  contents: Uint8Array | undefined,
  after: readonly Uint8Array[],
) {
  const own = new BinaryReader(contents ?? Uint8Array.of(0));
  const count = before.length + own.uint() + after.length;
  const parts = [...before, own.take(own.remaining), ...after];
  const writer = new BinaryWriter(parts.reduce((sum, part) => sum + part.length, 5)).uint(count);
  for (const part of parts) writer.raw(part);
  return writer.finish();
}
