import type { Settings } from '../api/options.js';
import { sizeOf } from '../journal/journal.js';
import type { JournalEntry } from '../journal/records.js';

const LEAST_BYTES = 4 * 2 ** 20;
// Rough costs, good enough to choose between replaying and storing a snapshot.
const ENTRY_MS = 0.03;
const SNAPSHOT_MS = 0.2;
const SNAPSHOT_BYTES_PER_MS = 500_000;

/** Measures the journal that waking an actor would have to replay, to decide when a checkpoint is due. */
export class ReplayBacklog {
  snapshotBytes = 0;
  /** True if replay needs an instance of its own, so that a snapshot should replace the journal at once. */
  converted = false;
  #entries = 0;
  #runMs = 0;
  #bytes = 0;

  add(entry: JournalEntry): void {
    this.#entries++;
    this.#runMs += entry[1];
    this.#bytes += sizeOf(entry);
  }

  /**
   * Counts a record without entries, which only proved that a read was fresh. Waking must load it like any
   * other.
   */
  addReadRecord(): void {
    this.#entries++;
  }

  reset(snapshotBytes: number): void {
    this.snapshotBytes = snapshotBytes;
    this.converted = false;
    this.#entries = this.#runMs = this.#bytes = 0;
  }

  get empty(): boolean {
    return this.#entries === 0;
  }

  /** Whether the journal is so long that a checkpoint is due, even while the actor stays awake. */
  exceeds({ snapshotEvery, snapshotMs }: Settings): boolean {
    return (
      this.#entries >= snapshotEvery ||
      this.#runMs >= snapshotMs ||
      this.#bytes > Math.max(LEAST_BYTES, this.snapshotBytes)
    );
  }

  /** Whether replaying the journal once would take longer than storing a snapshot. */
  get costsMoreThanSnapshot(): boolean {
    const replayMs = this.#entries * ENTRY_MS + this.#runMs + this.#bytes / SNAPSHOT_BYTES_PER_MS;
    return this.converted || replayMs > SNAPSHOT_MS + this.snapshotBytes / SNAPSHOT_BYTES_PER_MS;
  }
}
