import { ActorError } from '../../protocol/errors.js';

/** Smaller bodies are bounded well enough by the number of connections. */
export const SMALL_BYTES = 64 * 1024;

/** The memory that large bodies may take together, on their way in or out. */
export class Budget {
  readonly #most: number;
  #held = 0;

  constructor(most: number) {
    this.#most = most;
  }

  get held(): number {
    return this.#held;
  }

  /** Throws if there is no room. One body alone always fits. */
  take(bytes: number): void {
    if (this.#held > 0 && this.#held + bytes > this.#most)
      throw new ActorError('unavailable', 'The server is busy with other large transfers. Try again soon');
    this.#held += bytes;
  }

  give(bytes: number): void {
    this.#held -= bytes;
  }
}
