import { noop } from '../../io/prepared-command.js';
import type { ActorError } from '../../protocol/errors.js';
import { clearImmediate, setImmediate } from '../../protocol/timers.js';
import { asActorError } from '../../supervisor/pending-command.js';
import { sizeOfSchedule } from '../messages/records.js';
import type { Position, Store } from '../store/store.js';
import { batches, type JournalEntry } from './records.js';

/** Called when everything added before it is on disk, or with the reason why it never will be. */
export type CommitListener = (failure: ActorError | undefined) => void;

/** Entries that are appended as one record, and the listeners that wait for that append. */
interface CommitGroup {
  readonly first: number;
  readonly entries: JournalEntry[];
  readonly waiters: CommitListener[];
  bytes: number;
}

/**
 * The size at which a group is closed. It keeps a record within one NATS message, unless a single entry is
 * larger.
 */
const GROUP_BYTES = 256 * 1024;

export const sizeOf = ([events, , state, keyed, ticketed, shared, extras]: JournalEntry): number =>
  events.length +
  (extras?.upgrade?.snapshot.length ?? 0) +
  sizeOfSchedule(extras?.schedule) +
  (state?.length ?? 0) +
  (keyed?.[2].length ?? 0) +
  (ticketed?.[4].length ?? 0) +
  (shared?.[1]?.length ?? 0) +
  (extras?.call?.length ?? 0);

/**
 * Appends one actor's entries to the store, with group commit: one append is in flight at a time, and all
 * that is added meanwhile shares the next.
 */
export class Journal {
  /** How many entries the actor has ever had, including those that are not on disk yet. */
  entries: number;
  /**
   * Why an append failed, if one has. The awake actor is then ahead of the store, and must answer nothing
   * more.
   */
  failure: ActorError | undefined;
  readonly #store: Store;
  readonly #name: string;
  readonly #groups: CommitGroup[] = [];
  #head: Position;
  #flushedEntries: number;
  #writing = false;
  /** Writes elsewhere that must be durable before the next append. */
  readonly #prerequisites: Promise<void>[] = [];
  #due: NodeJS.Immediate | undefined;

  constructor(store: Store, name: string, head: Position, entries: number) {
    this.#store = store;
    this.#name = name;
    this.#head = head;
    this.entries = this.#flushedEntries = entries;
  }

  get hasUnflushedEntries(): boolean {
    return this.entries > this.#flushedEntries;
  }

  /**
   * Adds a turn's entry, and calls `waiter` once that is on disk. A turn without an entry waits too, because
   * its answer may show what earlier calls did, or this node may no longer own the actor.
   */
  add(entry: JournalEntry | undefined, waiter: CommitListener): void {
    if (this.failure || !(entry || this.#store.shared || this.#writing || this.#groups.length > 0)) {
      waiter(this.failure);
      return;
    }
    let group = this.#groups.at(-1);
    if (!group || group.bytes > GROUP_BYTES) {
      group = { first: this.entries + 1, entries: [], waiters: [], bytes: 0 };
      this.#groups.push(group);
    }
    group.waiters.push(waiter);
    if (entry) {
      group.entries.push(entry);
      group.bytes += sizeOf(entry);
      this.entries++;
    }
    // The write starts in the next turn of the event loop. That lets the calls waiting behind this one share
    // its commit, but does not wait for them, as they may be slow.
    if (!this.#writing) this.#due ??= setImmediate(() => this.flush());
  }

  /** Holds back the next append until `write` is durable. If that write fails, so does the append. */
  writeAfter(write: Promise<void>): void {
    write.catch(noop);
    this.#prerequisites.push(write);
  }

  /**
   * Ends the current record. Resolves to the position just after all that was added so far, once that is on
   * disk.
   */
  cut(): Promise<Position> {
    return new Promise((resolve, reject) => {
      const waiter: CommitListener = (failure) => (failure ? reject(failure) : resolve(this.#head));
      if (!this.#writing && this.#groups.length === 0) return waiter(this.failure);
      if (this.#groups.length === 0) this.#groups.push({ first: 0, entries: [], waiters: [], bytes: 0 });
      const group = this.#groups.at(-1) as CommitGroup;
      group.waiters.push(waiter);
      group.bytes = Infinity;
      this.flush();
    });
  }

  flush(): void {
    clearImmediate(this.#due);
    this.#due = undefined;
    if (!this.#writing && this.#groups.length > 0) void this.#write();
  }

  async #write(): Promise<void> {
    this.#writing = true;
    for (let group = this.#groups.shift(); group; group = this.#groups.shift()) {
      const { first, entries, waiters } = group;
      // On a shared store even a group of reads is appended, which proves that this node still owns the
      // actor. A group that only `cut` made has the number 0 and answers no caller, so it is skipped.
      if (!this.failure && (entries.length > 0 || (this.#store.shared && first > 0))) {
        try {
          if (this.#prerequisites.length > 0) await Promise.all(this.#prerequisites.splice(0));
          const record = batches.encode([first, entries]);
          this.#head = await this.#store.append(this.#name, this.#head, record, entries.length === 0);
          this.#flushedEntries += entries.length;
        } catch (error) {
          this.failure = asActorError(error);
        }
      }
      for (const waiter of waiters) waiter(this.failure);
    }
    this.#writing = false;
  }
}
