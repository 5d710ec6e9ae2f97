import { availableParallelism } from 'node:os';
import { clearTimeout, setTimeout } from '../../protocol/timers.js';

const MAX_CONCURRENT_WAKES = 2 * availableParallelism();
/** One that takes longer is slow for reasons of its own, and holds up the others no more. */
const MAX_COUNTED_MS = 25;

/**
 * Lets a few through at a time. When many timers are due at once, waking all their apps together would spread
 * the work over every thread, each with cold code and caches, and take half as long again.
 */
export class WakeLimiter {
  readonly #admitted = new Map<object, NodeJS.Timeout>();
  readonly #waiting = new Map<object, () => void>();

  enter(waker: object): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.set(waker, resolve);
      this.#admit();
    });
  }

  /** It no longer counts, whether it was inside or still waiting. */
  release(waker: object): void {
    this.#waiting.get(waker)?.();
    this.#waiting.delete(waker);
    clearTimeout(this.#admitted.get(waker));
    if (this.#admitted.delete(waker)) this.#admit();
  }

  #admit(): void {
    for (const [waker, resolve] of this.#waiting) {
      if (this.#admitted.size >= MAX_CONCURRENT_WAKES) return;
      this.#waiting.delete(waker);
      this.#admitted.set(
        waker,
        setTimeout(() => this.release(waker), MAX_COUNTED_MS),
      );
      resolve();
    }
  }
}
