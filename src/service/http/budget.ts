import { ActorError } from '../../protocol/errors.js';

/** Bodies up to this size are not charged to the budget. The connection limit bounds them well enough. */
export const SMALL_BYTES = 64 * 1024;

export const tooLarge = (what: string, limit: number): ActorError =>
  new ActorError(
    'limit_exceeded',
    `${what} is larger than ${limit.toLocaleString('en-US')} bytes, the limit`,
  );

/** Limits the total memory held by large request and response bodies. */
export class TransferBudget {
  readonly #limit: number;
  #held = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get held(): number {
    return this.#held;
  }

  /**
   * Reserves `bytes`, or throws if there is no room. A reservation always succeeds while nothing else is
   * held.
   */
  take(bytes: number): void {
    if (this.#held > 0 && this.#held + bytes > this.#limit)
      throw new ActorError('unavailable', 'The server is busy with other large transfers. Try again soon');
    this.#held += bytes;
  }

  release(bytes: number): void {
    this.#held -= bytes;
  }
}
