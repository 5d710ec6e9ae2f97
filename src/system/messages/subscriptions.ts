const MAX_EVENTS = 1000;
const MAX_BYTES = 16 * 2 ** 20;
const MAX_SENDERS = 100_000;

/** All that a queue needs to know of an event. */
interface SizedEvent {
  readonly bytes: Uint8Array;
}

/** A bounded queue of events, for one reader. */
export class EventQueue<Event extends SizedEvent> {
  dropped = 0;
  readonly #events: Event[] = [];
  readonly #onClose: () => void;
  readonly #readers: (() => void)[] = [];
  #bytes = 0;
  #ended = false;
  #failure: unknown;

  constructor(onClose: () => void) {
    this.#onClose = onClose;
  }

  push(event: Event): void {
    if (this.#ended) return;
    if (this.#events.length >= MAX_EVENTS || this.#bytes + event.bytes.length > MAX_BYTES) this.dropped++;
    else {
      this.#events.push(event);
      this.#bytes += event.bytes.length;
      this.#readers.shift()?.();
    }
  }

  /**
   * Ends the queue. Events already queued can still be read, and then the iterator finishes or throws
   * `failure`.
   */
  end(failure?: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
    for (const wake of this.#readers.splice(0)) wake();
    this.#onClose();
  }

  close(): void {
    this.#events.length = 0;
    this.end();
  }

  [Symbol.asyncIterator](): AsyncIterator<Event> {
    return {
      next: async () => {
        while (this.#events.length === 0 && !this.#ended)
          await new Promise<void>((wake) => this.#readers.push(wake));
        const value = this.#events.shift();
        if (!value && this.#failure) throw this.#failure;
        this.#bytes -= value?.bytes.length ?? 0;
        return value ? { value } : { value, done: true };
      },
      return: async () => {
        this.close();
        return { value: undefined, done: true };
      },
    };
  }
}

/** The app that published an event, with the sender token and serial that identify the message. */
export type EventOrigin = [app: string, sender: string, serial: number];

/** The event subscriptions on this node that belong to external callers rather than to apps. */
export class Subscriptions<Event extends SizedEvent> {
  readonly #byTopic = new Map<string | undefined, Set<EventQueue<Event>>>();
  /**
   * The last serial seen from each sender. It filters duplicates, because an app that has moved resends every
   * message not known to be delivered.
   */
  readonly #lastSerials = new Map<string, number>();

  add(topic: string | undefined): EventQueue<Event> {
    const queues = this.#byTopic.get(topic) ?? new Set();
    const queue: EventQueue<Event> = new EventQueue(
      () => queues.delete(queue) && queues.size === 0 && this.#byTopic.delete(topic),
    );
    this.#byTopic.set(topic, queues.add(queue));
    return queue;
  }

  /** Gives an event to the subscribers of its topic. `make` is called only if there is one. */
  emit(eventTopic: string, make: () => Event, origin?: EventOrigin): void {
    if (origin) {
      const [, sender, serial] = origin;
      if (serial <= (this.#lastSerials.get(sender) ?? 0)) return;
      if (this.#lastSerials.size >= MAX_SENDERS) this.#lastSerials.clear();
      this.#lastSerials.set(sender, serial);
    }
    // All subscribers share one decoded event, rather than each holding a copy.
    let event: Event | undefined;
    for (const topic of [eventTopic, undefined]) {
      for (const queue of this.#byTopic.get(topic) ?? []) {
        event ??= make();
        queue.push(event);
      }
    }
  }

  close(): void {
    for (const queues of [...this.#byTopic.values()]) for (const queue of [...queues]) queue.end();
  }
}
