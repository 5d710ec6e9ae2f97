import { ActorError } from '../../../protocol/errors.js';
import { PAGE_BYTES } from '../../../protocol/layout.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { Outcome, Request } from '../interface.js';
import { type Engine, type Handle, outOfMemory, type Primitive } from './engine.js';

type Settlement = readonly [outcome: Primitive, text: Primitive, bytes: Primitive];

const NEVER_SETTLES =
  "The script's promise can never settle: nothing is left to run that could resolve it. " +
  'A timer that the constructor or an earlier call left behind never runs';

/** Runs commands in the engine, each until its promise has settled. */
export class Runner {
  /** The prelude's `dispatch` function. */
  dispatch: Handle = 0;
  /**
   * Set when the host has failed the running command, as when an import's handler throws. The engine is then
   * interrupted, and the command throws this once the engine has unwound.
   */
  failure: { readonly thrown: unknown } | undefined;
  readonly #guest: GuestInstance;
  readonly #engine: Engine;
  /** For each command under way, outermost first, how it has ended so far. */
  readonly #settlements: (Settlement | undefined)[] = [];
  /** The rejected promises that nothing has handled yet, by their addresses. */
  readonly #rejections = new Map<number, readonly [promise: Handle, reason: Handle]>();
  /** True if the engine was left half way through its own code. */
  #broken = false;

  constructor(guest: GuestInstance, engine: Engine) {
    this.#guest = guest;
    this.#engine = engine;
  }

  /** Throws if the engine is in no state to run or to be saved. */
  checkUsable(): void {
    if (this.#broken) throw new ActorError('wasm_trap', 'The script cannot go on after an earlier trap');
  }

  /** Forgets the old instance, whose memory has been replaced. */
  reset(dispatch: Handle): void {
    this.dispatch = dispatch;
    this.#broken = false;
    this.#rejections.clear();
  }

  /** Runs one command, which `begin` starts by sending requests. Gives its encoded result. */
  run(begin: () => void): unknown[] {
    this.checkUsable();
    const level = this.#settlements.push(undefined) - 1;
    let settlement: Settlement | undefined;
    let failure: Runner['failure'];
    try {
      begin();
      this.#runUntilSettled(level);
      if (level === 0) this.#reportRejections();
    } catch (error) {
      this.#broken = true;
      throw error;
    } finally {
      settlement = this.#settlements.pop();
      failure = this.failure;
      this.failure = undefined;
    }
    if (failure) throw failure.thrown;
    return this.#resultsOf(settlement);
  }

  /** Sends the prelude a request for the innermost command, and frees `values`. Says whether it answered 1. */
  send(request: Request, ...values: Handle[]): boolean {
    const engine = this.#engine;
    const level = this.#settlements.length - 1;
    const result = engine.call(this.dispatch, [engine.create(request), engine.create(level), ...values]);
    const threw = engine.isException(result);
    const answer = !threw && engine.read(result) === 1;
    engine.free(result);
    if (threw && request !== Request.Threw) this.reportException();
    // Describing an error fails for lack of memory, or because the host has interrupted the engine.
    else if (threw && !this.failure) throw outOfMemory();
    return answer;
  }

  /** Makes the engine's pending exception the outcome of the innermost command. */
  reportException(): void {
    const exception = this.#engine.takeException();
    if (this.failure) this.#engine.free(exception);
    else this.send(Request.Threw, exception);
  }

  /** The native by which the prelude ends a command. The first failure stands. */
  settle(level: Primitive, outcome: Primitive, text: Primitive, bytes: Primitive): undefined {
    if (typeof level !== 'number' || !(level in this.#settlements) || this.#hasFailed(level)) return;
    this.#settlements[level] = [outcome, text, bytes];
  }

  /** Called when a promise is rejected without a handler, and again if it gets one. Takes over both handles. */
  trackRejection(promise: Handle, reason: Handle, handled: boolean): void {
    const address = this.#engine.exports.qjs_get_value_ptr(promise);
    const earlier = this.#rejections.get(address) ?? [];
    if (handled) this.#rejections.delete(address);
    else this.#rejections.set(address, [promise, reason]);
    for (const handle of handled ? [...earlier, promise, reason] : earlier) this.#engine.free(handle);
  }

  #hasFailed(level: number): boolean {
    const settlement = this.#settlements[level];
    return settlement !== undefined && settlement[0] !== Outcome.Returned;
  }

  #runUntilSettled(level: number): void {
    const { exports } = this.#engine;
    const isOpen = () => !this.failure && !this.#settlements[level];
    do {
      // The outermost command runs every job, so that none is left for the next call. A nested one runs no more than
      // it must, since the jobs may be its caller's.
      while ((level === 0 || isOpen()) && exports.qjs_is_job_pending())
        if (exports.qjs_execute_pending_job() < 0) this.reportException();
    } while (isOpen() && (this.send(Request.Idle) || !isOpen()));
  }

  /** Fails the command with the first unhandled rejection, unless it has failed already, and forgets them all. */
  #reportRejections(): void {
    for (const [address, [promise, reason]] of this.#rejections) {
      this.#rejections.delete(address);
      if (this.failure || this.#hasFailed(0)) this.#engine.free(reason);
      else this.send(Request.Unhandled, reason);
      this.#engine.free(promise);
    }
  }

  #resultsOf(settlement: Settlement | undefined): unknown[] {
    if (!settlement) throw new ActorError('guest_error', NEVER_SETTLES);
    const [outcome, text, bytes] = settlement;
    if (outcome === Outcome.Returned)
      return text === undefined ? [] : bytes === undefined ? [text] : [text, bytes];
    const { memory } = this.#guest;
    if (
      outcome === Outcome.OutOfMemory ||
      (outcome === Outcome.ThrewNull && !memory.growTo(memory.size + PAGE_BYTES))
    ) {
      this.#broken = true;
      throw outOfMemory();
    }
    const message = String(text).slice(0, 16_384);
    if (outcome === Outcome.NotFound) throw new ActorError('function_not_found', message);
    throw new ActorError(outcome === Outcome.TooLarge ? 'limit_exceeded' : 'guest_error', message);
  }
}
