import { Reader } from './reader.js';
import type { Sections } from './sections.js';

const GLOBAL_NAMES = 7;

/** The globals that the name section names. */
export function readGlobalNames(sections: Sections): { index: number; name: string }[] {
  if (!sections.name) return [];
  const reader = new Reader(sections.name);
  try {
    reader.name();
    while (reader.remaining > 0) {
      const id = reader.byte();
      const part = new Reader(reader.take(reader.uint()));
      if (id === GLOBAL_NAMES) return part.vector(() => ({ index: part.uint(), name: part.name() }));
    }
  } catch {
    // Custom sections are not validated, and a broken one must not make the module invalid.
  }
  return [];
}
