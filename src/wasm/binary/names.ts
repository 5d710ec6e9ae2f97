import { BinaryReader } from './reader.js';
import type { Sections } from './sections.js';

const GLOBAL_NAMES = 7;

/** The globals that the name section names. */
export function readGlobalNames(sections: Sections): { index: number; name: string }[] {
  if (!sections.name) return [];
  const reader = new BinaryReader(sections.name);
  try {
    reader.name();
    while (reader.remaining > 0) {
      const id = reader.byte();
      const part = new BinaryReader(reader.take(reader.uint()));
      if (id === GLOBAL_NAMES) return part.vector(() => ({ index: part.uint(), name: part.name() }));
    }
  } catch {
    // Custom sections are not validated, and a broken one must not make the module invalid.
  }
  return [];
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
