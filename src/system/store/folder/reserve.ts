import type { RootDatabase } from 'lmdb';
import { usageOf } from './data-file.js';

/**
 * The number of single pages in the reserve. It is enough to rewrite the path to an actor's entries in every
 * table.
 */
export const SINGLE_PAGES = 64;
/** The size of the reserve's largest block. It is enough to remove an actor of 4 GiB. */
const LARGEST_BLOCK_PAGES = 2048;
/** LMDB lists each page that a commit frees in eight bytes. This leaves a margin. */
const BYTES_PER_FREED_PAGE = 9;
/** Room for LMDB's header in the first page of a value. */
const HEADER_BYTES = 128;
/** A journal is replaced by a snapshot at about this size, or at the snapshot's if that is larger. */
const JOURNAL_BYTES = 5 * 2 ** 20;
/** A rough count of the pages that a commit takes beyond its values. */
const PAGES_PER_COMMIT = 8;

interface Filler {
  readonly key: string;
  readonly pages: number;
}

/** The parts of the reserve, in the order in which they are given up: the single pages, then ever larger blocks. */
const STAGES: Filler[][] = [
  Array.from({ length: SINGLE_PAGES }, (_, i) => ({ key: `reserve.page.${i}`, pages: 1 })),
];
for (let pages = 2; pages <= LARGEST_BLOCK_PAGES; pages *= 2)
  STAGES.push([{ key: `reserve.block.${pages}`, pages }]);

/**
 * Filler values that keep room in the file for removing an actor when the disk is full.
 *
 * LMDB copies every page that it changes, so even a deletion needs free pages: single ones for the tables, and a run
 * of adjacent ones for the list of what it frees, which grows with the actor. The room is kept inside the file, as
 * deleting a file beside it would not help under a limit on the size of files.
 */
export class Reserve {
  readonly #root: RootDatabase;
  readonly #pageSize: number;
  /** How many pages may be written before the reserve is checked again. */
  #uncheckedPages = 0;
  /** How many pages the file had when a commit last failed. */
  #pagesWhenFull = 0;

  constructor(root: RootDatabase) {
    this.#root = root;
    this.#pageSize = usageOf(root).pageSize;
  }

  /** Adds what the reserve lacks to the commit that is being gathered, which is about to write `bytes`. */
  refill(bytes: number): Promise<unknown> | undefined {
    const incoming = Math.ceil(bytes / this.#pageSize) + PAGES_PER_COMMIT;
    this.#uncheckedPages -= incoming;
    if (this.#uncheckedPages >= 0) return undefined;
    // No actor is larger than the file. But a file that cannot grow may have no adjacent pages for another block, and
    // that must not stop small writes, so there the blocks need only cover the actor that is being written.
    const used = usageOf(this.#root).pages;
    const actorPages = 2 * incoming + JOURNAL_BYTES / this.#pageSize;
    const largest = Math.max(actorPages, used > this.#pagesWhenFull ? used + incoming : 0);
    const missing: Filler[] = [];
    let removablePages = 0;
    for (const stage of STAGES) {
      if (removablePages >= largest) break;
      missing.push(...stage.filter(({ key }) => !this.#root.doesExist(key)));
      removablePages = ((stage[0] as Filler).pages * this.#pageSize) / BYTES_PER_FREED_PAGE;
    }
    if (missing.length === 0) {
      this.#uncheckedPages = removablePages - largest;
      return undefined;
    }
    return this.#root.batch(() => {
      for (const { key, pages } of missing)
        void this.#root.put(key, Buffer.alloc(pages * this.#pageSize - HEADER_BYTES));
    });
  }

  /** Records that a commit has failed. Returns true if the reserve now asks for less space. */
  noteFull(): boolean {
    const before = this.#pagesWhenFull;
    this.#pagesWhenFull = usageOf(this.#root).pages;
    return this.#pagesWhenFull > before;
  }

  /**
   * Adds the deletion of the next part of the reserve to a commit. Returns `undefined` if nothing is left, or if only
   * blocks are left and `withBlocks` is false.
   */
  release(withBlocks: boolean): Promise<unknown> | undefined {
    this.#uncheckedPages = 0;
    const stages = withBlocks ? STAGES : STAGES.slice(0, 1);
    const stage = stages.find((fillers) => fillers.some(({ key }) => this.#root.doesExist(key)));
    if (!stage) return undefined;
    return this.#root.batch(() => {
      for (const { key } of stage) void this.#root.remove(key);
    });
  }
}
