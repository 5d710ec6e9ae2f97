import type { Order } from '../io/order.js';
import { ActorError, messageOf } from '../protocol/errors.js';
import type { ImportHandler } from './types.js';

/** Where a call's state lives while handlers thread it: the actor's own, or one that the call brought. */
export interface StateCell {
  state: unknown;
}

/** What a request runs under, unless its own options say otherwise. */
export interface Terms {
  readonly cell: StateCell;
  readonly handler: ImportHandler;
  readonly context: unknown;
  readonly timeoutMs: number | undefined;
  readonly signal: AbortSignal | undefined;
}

/** An order in a mailbox, with the promise that it must settle. */
export class Request<T = unknown> {
  readonly order: Order<T>;
  readonly terms: Terms;
  readonly #resolve: (value: T) => void;
  readonly #reject: (error: ActorError) => void;
  /** Set when one of its imports fails. It stands, whatever the worker then replies. */
  failure: ActorError | undefined = undefined;
  /** Stops listening to its signal. */
  unlisten: (() => void) | undefined = undefined;
  previous: Request | undefined = undefined;
  next: Request | undefined = undefined;

  constructor(
    order: Order<T>,
    terms: Terms,
    resolve: (value: T) => void,
    reject: (error: ActorError) => void,
  ) {
    this.order = order;
    this.terms = terms;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  succeed(values: unknown[]): void {
    try {
      this.#resolve(this.order.finish(values, this.terms.cell.state));
    } catch (error) {
      this.fail(asActorError(error));
    }
  }

  /** Rejects with a copy of `error` that carries this request's state. */
  fail(error: ActorError): void {
    const { state } = this.terms.cell;
    this.#reject(
      new ActorError(error.code, error.message, 'cause' in error ? { cause: error.cause, state } : { state }),
    );
  }
}

/** For what checking or copying a caller's values throws: a getter's error, or an allocation that failed. */
export function asActorError(thrown: unknown): ActorError {
  if (thrown instanceof ActorError) return thrown;
  const tooLarge =
    thrown instanceof RangeError || (thrown as NodeJS.ErrnoException)?.code === 'ERR_STRING_TOO_LONG';
  return new ActorError(tooLarge ? 'limit_exceeded' : 'invalid_args', messageOf(thrown), { cause: thrown });
}
