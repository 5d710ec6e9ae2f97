import { availableParallelism } from 'node:os';
import { clearTimeout, setTimeout } from '../../protocol/timers.js';

const WIDTH = 2 * availableParallelism();
/** One that takes longer is slow for reasons of its own, and holds up the others no more. */
const LONGEST_MS = 25;

/**
 * Lets a few through at a time. When many timers are due at once, waking all their apps together would spread
 * the work over every thread, each with cold code and caches, and take half as long again.
 */
export class WakeLimiter {
  readonly #inside = new Map<object, NodeJS.Timeout>();
  readonly #line = new Map<object, () => void>();

  enter(who: object): Promise<void> {
    return new Promise((resolve) => {
      this.#line.set(who, resolve);
      this.#admit();
    });
  }

  /** It no longer counts, whether it was inside or still waiting. */
  excuse(who: object): void {
    this.#line.get(who)?.();
    this.#line.delete(who);
    clearTimeout(this.#inside.get(who));
    if (this.#inside.delete(who)) this.#admit();
  }

  #admit(): void {
    for (const [who, resolve] of this.#line) {
      if (this.#inside.size >= WIDTH) return;
      this.#line.delete(who);
      this.#inside.set(
        who,
        setTimeout(() => this.excuse(who), LONGEST_MS),
      );
      resolve();
    }
  }
}
