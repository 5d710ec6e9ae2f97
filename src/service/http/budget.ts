import { ActorError } from '../../protocol/errors.js';

/** Smaller bodies are bounded well enough by the number of connections. */
export const SMALL_BYTES = 64 * 1024;

export const tooLarge = (what: string, limit: number): ActorError =>
  new ActorError(
    'limit_exceeded',
    `${what} is larger than ${limit.toLocaleString('en-US')} bytes, the limit`,
  );

/** The memory that large bodies may take together, on their way in or out. */
export class TransferBudget {
  readonly #limit: number;
  #held = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get held(): number {
    return this.#held;
  }

  /** Throws if there is no room. One body alone always fits. */
  take(bytes: number): void {
    if (this.#held > 0 && this.#held + bytes > this.#limit)
      throw new ActorError('unavailable', 'The server is busy with other large transfers. Try again soon');
    this.#held += bytes;
  }

  release(bytes: number): void {
    this.#held -= bytes;
  }
}
