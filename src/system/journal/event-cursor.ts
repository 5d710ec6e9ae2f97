import type { Value } from '../../protocol/values.js';
import { type Event, Tag } from './events.js';

/** A position in one entry's events. It sets aside the changes of the host's globals as they become due. */
export class EventCursor {
  /** How many pure imports the guest has called in this entry. Changes of globals are timed by it. */
  pureCalls = 0;
  /** Changes of globals that are due, and that the guest has not been given yet. */
  readonly dueGlobals: Value[] = [];
  readonly #events: Iterator<Event>;
  #next: Event | undefined;

  constructor(events: Iterator<Event>) {
    this.#events = events;
    this.#advance();
  }

  /** The next event, past the changes of globals that are due. */
  peek(): Event | undefined {
    while (this.#next?.[0] === Tag.Globals && (this.#next[1] as number) <= this.pureCalls) this.#setAside();
    return this.#next;
  }

  take(): Event | undefined {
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
      const ends = tag === Tag.Done || tag === Tag.Failed;
      if (depth === 0 && (ends || (tag === Tag.Import && called === func))) break;
      if (tag === Tag.Sent) depth++;
      if (ends) depth--;
      if (tag === Tag.Globals) this.#setAside();
      else this.#advance();
    }
    return skipped;
  }

  #setAside(): void {
    this.dueGlobals.push(...((this.#next as Event).slice(2) as Value[]));
    this.#advance();
  }

  #advance(): void {
    this.#next = this.#events.next().value as Event | undefined;
  }
}
