import { invalid } from './errors.js';

/** How deeply components, instantiations and types may nest. */
export const MAX_DEPTH = 100;
/** The longest name of an import, an export, a field or a case, in bytes. */
export const MAX_NAME_BYTES = 1_000;
/** The most parts that one type may have, when every type that it uses is written out in place. */
export const MAX_TYPE_SIZE = 100_000;
/** The most core instances, and the most component instances, that one component may create. */
export const MAX_INSTANCES = 1_000;

/** The most types, functions, globals and the like that all core modules together may declare. */
const MAX_CORE_ENTRIES = 2_000_000;
const MAX_DEFINITIONS = 200_000;
/** A part of a type is this many times cheaper to handle than a definition. */
const PARTS_PER_DEFINITION = 10;
const LONG_NAME = 8_000;

/**
 * Bounds the work that one binary can cause. A small binary can describe an exponential number of instances or an
 * exponentially large type, so a definition counts each time that it is used.
 */
export class WorkBudget {
  #partsLeft = MAX_DEFINITIONS * PARTS_PER_DEFINITION;
  #coreEntriesLeft = MAX_CORE_ENTRIES;
  #depth = 0;

  countDefinitions(count: number): void {
    this.countParts(count * PARTS_PER_DEFINITION);
  }

  countParts(count: number): void {
    this.#partsLeft -= count;
    if (this.#partsLeft < 0) throw invalid(`it expands to more than ${MAX_DEFINITIONS} definitions`);
  }

  countCoreEntries(count: number): void {
    this.#coreEntriesLeft -= count;
    if (this.#coreEntriesLeft < 0)
      throw invalid(`its core modules declare more than ${MAX_CORE_ENTRIES} items`);
  }

  /** Counts looking up a name. The names of core imports and exports have no limit of their own. */
  countName({ length }: string | Uint8Array): void {
    // V8 hashes a very long string by its length alone, so that a table of such names is searched one by one.
    this.countParts(length > LONG_NAME ? length : length >> 7);
  }

  /** Runs `work` one level of nesting deeper. */
  nested<T>(work: () => T): T {
    if (++this.#depth > MAX_DEPTH) throw invalid(`it is nested more than ${MAX_DEPTH} levels deep`);
    const result = work();
    this.#depth--;
    return result;
  }
}
