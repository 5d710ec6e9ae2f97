import type { AsyncResource } from 'node:async_hooks';
import type { Order } from '../io/order.js';
import { ActorError, messageOf } from '../protocol/errors.js';
import type { Tape } from './tape.js';
import type { ImportHandler } from './types.js';

/** Where a call's state lives while handlers thread it: the actor's own, or one that the call brought. */
export interface StateCell {
  state: unknown;
}

/** What a request runs under, unless its own options say otherwise. */
export interface Terms {
  readonly cell: StateCell;
  readonly handler: ImportHandler | undefined;
  readonly context: unknown;
  readonly timeoutMs: number | undefined;
  /** The budget, if the actor is metered. */
  readonly fuel: number | undefined;
  readonly signal: AbortSignal | undefined;
  readonly tape: Tape | undefined;
}

/** An order in a mailbox, with the promise that it must settle. */
export class Request<T = unknown> {
  readonly order: Order<T>;
  readonly terms: Terms;
  readonly #resolve: (value: T | Promise<never>) => void;
  /** Set when one of its imports fails. It stands, whatever the worker then replies. */
  failure: ActorError | undefined = undefined;
  /** Stops listening to its signal. */
  unlisten: (() => void) | undefined = undefined;
  /** Lets handlers run in the caller's async context, not in that of whoever woke the pump. */
  origin: AsyncResource | undefined = undefined;
  previous: Request | undefined = undefined;
  next: Request | undefined = undefined;

  constructor(order: Order<T>, terms: Terms, resolve: (value: T | Promise<never>) => void) {
    this.order = order;
    this.terms = terms;
    this.#resolve = resolve;
  }

  succeed(values: unknown[], fuelUsed: number | undefined): void {
    try {
      this.#resolve(this.order.finish(values, this.terms.cell.state, fuelUsed));
    } catch (error) {
      this.fail(asActorError(error));
    }
  }

  /** Rejects with a copy of `error` that carries this request's state. */
  fail(error: ActorError): void {
    const { state } = this.terms.cell;
    // Made inside the promise chain, the error gets a stack that shows who awaits it.
    this.#resolve(
      (async () => {
        await undefined;
        await undefined;
        throw withState(error, state);
      })(),
    );
  }
}

/** A copy of `error` that carries `state`. */
export function withState(error: ActorError, state: unknown): ActorError {
  const details = { state, exitCode: error.exitCode, ...('cause' in error && { cause: error.cause }) };
  return new ActorError(error.code, error.message, details);
}

/** For what checking or copying a caller's values throws: a getter's error, or an allocation that failed. */
export function asActorError(thrown: unknown): ActorError {
  if (thrown instanceof ActorError) return thrown;
  const tooLarge =
    thrown instanceof RangeError || (thrown as NodeJS.ErrnoException)?.code === 'ERR_STRING_TOO_LONG';
  return new ActorError(tooLarge ? 'limit_exceeded' : 'invalid_args', messageOf(thrown), { cause: thrown });
}
