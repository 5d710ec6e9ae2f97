import { ActorError } from '../protocol/errors.js';
import type { ActorInfo, ListOptions } from '../system/api/types.js';
import type { Operation, Performer } from '../system/operation.js';
import { isBinary } from '../wasm/identify.js';
import { MIB } from './defaults.js';
import { tooLarge } from './http/body.js';

/** WAT is assembled on the thread that serves all requests. */
const MAX_WAT_BYTES = 4 * MIB;

/** What every request's operations go through, by whichever route they came. */
export class OperationLimiter implements Performer {
  readonly inner: Performer;
  readonly #most: number;
  #pending = 0;
  readonly #leave = (): void => {
    this.#pending--;
  };

  constructor(inner: Performer, most: number) {
    this.inner = inner;
    this.#most = most;
  }

  get pending(): number {
    return this.#pending;
  }

  perform(operation: Operation): Promise<unknown> {
    const refusal = this.#refusalOf(operation);
    if (refusal) return Promise.reject(refusal);
    this.#pending++;
    const outcome = this.inner.perform(operation);
    outcome.then(this.#leave, this.#leave);
    return outcome;
  }

  list(options: ListOptions): Promise<ActorInfo[]> {
    return this.inner.list(options);
  }

  close(): Promise<void> {
    return this.inner.close();
  }

  #refusalOf({ method, args }: Operation): ActorError | undefined {
    if (this.#pending >= this.#most)
      return new ActorError(
        'unavailable',
        `The server has ${this.#most} operations under way. Try again soon`,
      );
    if (method !== 'spawn') return undefined;
    const [module] = args;
    // Anything else could name a file.
    if (!(module instanceof Uint8Array))
      return new ActorError('invalid_args', 'A module must be sent as bytes');
    if (module.length > MAX_WAT_BYTES && !isBinary(module))
      return tooLarge('A module that is not a binary', MAX_WAT_BYTES);
    return undefined;
  }
}
