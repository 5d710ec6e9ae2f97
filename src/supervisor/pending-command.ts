import type { AsyncResource } from 'node:async_hooks';
import type { PreparedCommand } from '../io/prepared-command.js';
import { ActorError, messageOf } from '../protocol/errors.js';
import type { CallRecorder } from './imports/call-recorder.js';
import type { StateCell } from './imports/import-route.js';
import type { ImportHandler } from './types.js';

/** What a request runs under, unless its own options say otherwise. */
export interface CallSettings {
  readonly cell: StateCell;
  readonly handler: ImportHandler | undefined;
  readonly context: unknown;
  readonly timeoutMs: number | undefined;
  /** The budget, if the actor is metered. */
  readonly fuel: number | undefined;
  readonly signal: AbortSignal | undefined;
  readonly recorder: CallRecorder | undefined;
}

/** An order in a mailbox, with the promise that it must settle. */
export class PendingCommand<T = unknown> {
  readonly prepared: PreparedCommand<T>;
  readonly callSettings: CallSettings;
  readonly #resolve: (value: T | Promise<never>) => void;
  /** Set when one of its imports fails. It stands, whatever the worker then replies. */
  failure: ActorError | undefined = undefined;
  /** Stops listening to its signal. */
  unlisten: (() => void) | undefined = undefined;
  /** Lets handlers run in the caller's async context, not in that of whoever woke the pump. */
  origin: AsyncResource | undefined = undefined;
  previous: PendingCommand | undefined = undefined;
  next: PendingCommand | undefined = undefined;

  constructor(
    prepared: PreparedCommand<T>,
    callSettings: CallSettings,
    resolve: (value: T | Promise<never>) => void,
  ) {
    this.prepared = prepared;
    this.callSettings = callSettings;
    this.#resolve = resolve;
  }

  succeed(values: unknown[], fuelUsed: number | undefined): void {
    try {
      this.#resolve(this.prepared.finish(values, this.callSettings.cell.state, fuelUsed));
    } catch (error) {
      this.fail(asActorError(error));
    }
  }

  /** Rejects with a copy of `error` that carries this request's state. */
  fail(error: ActorError): void {
    const { state } = this.callSettings.cell;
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
