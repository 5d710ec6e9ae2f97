import { Decoder } from '../../wasm/binary/decoder.js';
import { readImports } from '../../wasm/binary/imports.js';
import { countOf, readSections } from '../../wasm/binary/sections.js';
import { BinaryWriter } from '../../wasm/binary/writer.js';

// wabt's JavaScript build writes binaries with multi-memory turned off. It flags a data segment as naming its
// memory, and then leaves the index out. This file puts the index in.

const PASSIVE = 1;
const NAMES_A_MEMORY = 2;

/** Whether a module has more than one memory. */
export function hasSeveralMemories(binary: Uint8Array): boolean {
  const sections = readSections(binary);
  return countOf(sections.memory) + readImports(sections).filter(({ kind }) => kind === 'memory').length > 1;
}

/**
 * Returns the memory index of each data segment. It reads wabt's own print of a module, in which each field
 * begins a line.
 */
function memoriesOfSegments(printed: string): number[] {
  const memories = printed.matchAll(/^ {2}\((?:import "[^"]*" "[^"]*" \()?memory (\S+)/gm);
  const names = Array.from(memories, ([, name]) => name);
  const segments = printed.matchAll(/^ {2}\(data(?: \$\S+| \(;\d+;\))?(?: \(memory ([^\s)]+)\))?/gm);
  return Array.from(segments, ([, memory = '0']) =>
    memory.startsWith('$') ? names.indexOf(memory) : Number(memory),
  );
}

/** Inserts the memory indices that wabt left out of `binary`. `printed` is the same module as text. */
export function addMemoryIndices(binary: Uint8Array<ArrayBuffer>, printed: string): Uint8Array<ArrayBuffer> {
  const { data } = readSections(binary);
  if (!data) return binary;
  const decoder = new Decoder(data);
  const section = new BinaryWriter().uint(decoder.uint());
  for (const memory of memoriesOfSegments(printed)) {
    const flags = decoder.uint();
    section.uint(flags);
    if (flags === NAMES_A_MEMORY) section.uint(memory);
    const from = decoder.offset;
    if (flags !== PASSIVE) decoder.constant();
    decoder.take(decoder.uint());
    section.raw(decoder.since(from));
  }
  const start = data.byteOffset - binary.byteOffset;
  const sizeBytes = new BinaryWriter().uint(data.length).finish().length;
  return new BinaryWriter()
    .raw(binary.subarray(0, start - sizeBytes))
    .sized(section.finish())
    .raw(binary.subarray(start + data.length))
    .finish()
    .slice();
}
