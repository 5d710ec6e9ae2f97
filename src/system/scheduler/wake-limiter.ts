import { availableParallelism } from 'node:os';
import { clearTimeout, setTimeout } from '../../protocol/timers.js';

const MAX_CONCURRENT_WAKES = 2 * availableParallelism();
/**
 * After this long, a waking actor stops counting against the limit, so that a slow one cannot block the rest.
 */
const MAX_COUNTED_MS = 25;
/** The same for an actor that wakes for a scheduled call. It outlasts the start of a thread, which later ones then reuse. */
const MAX_COUNTED_SCHEDULED_MS = 500;

/**
 * Limits how many actors wake for background operations at the same time. When many timers are due at once,
 * waking all their apps together would spread the work over every thread, each with cold code and caches, and
 * take half as long again.
 */
export class WakeLimiter {
  readonly #admitted = new Map<object, NodeJS.Timeout>();
  readonly #waiting = new Map<object, { resolve(): void; countedMs: number }>();

  /** Resolves when `waker` may wake its actor. */
  enter(waker: object, scheduled: boolean): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.set(waker, { resolve, countedMs: scheduled ? MAX_COUNTED_SCHEDULED_MS : MAX_COUNTED_MS });
      this.#admit();
    });
  }

  /** Stops counting `waker`. If it was still waiting, it goes ahead at once. */
  release(waker: object): void {
    this.#waiting.get(waker)?.resolve();
    this.#waiting.delete(waker);
    clearTimeout(this.#admitted.get(waker));
    if (this.#admitted.delete(waker)) this.#admit();
  }

  #admit(): void {
    for (const [waker, { resolve, countedMs }] of this.#waiting) {
      if (this.#admitted.size >= MAX_CONCURRENT_WAKES) return;
      this.#waiting.delete(waker);
      this.#admitted.set(
        waker,
        setTimeout(() => this.release(waker), countedMs),
      );
      resolve();
    }
  }
}
