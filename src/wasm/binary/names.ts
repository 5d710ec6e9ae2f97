import { BinaryReader } from './reader.js';
import type { Sections } from './sections.js';
import { BinaryWriter } from './writer.js';

const MODULE_NAME = 0;
const FUNCTION_NAMES = 1;
const GLOBAL_NAMES = 7;

/** Writes a name section that gives the module this name, and keeps the function names of `section`. */
export function withModuleName(section: Uint8Array | undefined, name: string): Uint8Array {
  const writer = new BinaryWriter()
    .name('name')
    .byte(MODULE_NAME)
    .sized(new BinaryWriter().name(name).finish());
  const functions = findSubsection(section, FUNCTION_NAMES);
  return (functions ? writer.byte(FUNCTION_NAMES).sized(functions) : writer).finish();
}

function findSubsection(section: Uint8Array | undefined, wanted: number): Uint8Array | undefined {
  if (!section) return undefined;
  const reader = new BinaryReader(section);
  try {
    reader.name();
    while (reader.remaining > 0) {
      const id = reader.byte();
      const contents = reader.take(reader.uint());
      if (id === wanted) return contents;
    }
  } catch {
    // Custom sections are not validated, and a broken one must not make the module invalid.
  }
  return undefined;
}

/** The globals that the name section names. */
export function readGlobalNames(sections: Sections): { index: number; name: string }[] {
  const contents = findSubsection(sections.name, GLOBAL_NAMES);
  if (!contents) return [];
  const reader = new BinaryReader(contents);
  try {
    return reader.vector(() => ({ index: reader.uint(), name: reader.name() }));
  } catch {
    // A broken subsection is ignored too.
    return [];
  }
}

/** The names of the languages and tools in the `producers` section, without their versions. */
export function readProducers(sections: Sections): string[] {
  if (!sections.producers) return [];
  const reader = new BinaryReader(sections.producers);
  try {
    reader.name();
    const fields = reader.vector(() => {
      reader.name();
      return reader.vector(() => ({ name: reader.name(), version: reader.name() }));
    });
    return fields.flat().map(({ name }) => name);
  } catch {
    // As with the name section, a broken one is ignored.
    return [];
  }
}
