import type { Value } from '../../protocol/values.js';
import { EventTag, type JournalEvent } from './events.js';

/** A position in one entry's events. It sets aside the changes of the host's globals as they become due. */
export class EventCursor {
  /** How many pure imports the guest has called in this entry. Changes of globals are timed by it. */
  pureCalls = 0;
  /** Changes of globals that are due, and that the guest has not been given yet. */
  readonly dueGlobals: Value[] = [];
  readonly #events: Iterator<JournalEvent>;
  #next: JournalEvent | undefined;

  constructor(events: Iterator<JournalEvent>) {
    this.#events = events;
    this.#advance();
  }

  /** The next event, past the changes of globals that are due. */
  peek(): JournalEvent | undefined {
    while (this.#next?.[0] === EventTag.Globals && (this.#next[1] as number) <= this.pureCalls)
      this.#setAside();
    return this.#next;
  }

  take(): JournalEvent | undefined {
    const event = this.peek();
    this.#advance();
    return event;
  }

  /**
   * Skips what the guest has left out of the running command: up to that command's end, or to its next call of
   * the import `func` if that comes first. Returns whether anything was skipped.
   */
  skipTo(func?: number): boolean {
    let skipped = false;
    for (let depth = 0; this.#next; skipped = true) {
      const [tag, called] = this.#next;
      const ends = tag === EventTag.Done || tag === EventTag.Failed;
      if (depth === 0 && (ends || (tag === EventTag.Import && called === func))) break;
      if (tag === EventTag.Sent) depth++;
      if (ends) depth--;
      if (tag === EventTag.Globals) this.#setAside();
      else this.#advance();
    }
    return skipped;
  }

  #setAside(): void {
    this.dueGlobals.push(...((this.#next as JournalEvent).slice(2) as Value[]));
    this.#advance();
  }

  #advance(): void {
    this.#next = this.#events.next().value as JournalEvent | undefined;
  }
}
