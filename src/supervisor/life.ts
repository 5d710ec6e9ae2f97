import { ActorError } from '../protocol/errors.js';
import { clearTimeout, setTimeout } from '../protocol/timers.js';
import type { Scope } from './access.js';
import type { Blueprint } from './blueprint.js';
import type { Frame } from './frame.js';
import type { Incarnation } from './incarnation.js';
import { Mailbox } from './mailbox.js';
import type { Request, Terms } from './request.js';
import type { Exit } from './types.js';

const SUSPECT_DEADLOCK_MS = 5000;
export const STOPPED = new ActorError('stopped', 'The actor was stopped');

/** An actor from start to end: its mailbox, its state, and the incarnation that serves them. */
export class Life implements Scope {
  readonly subject: Blueprint;
  readonly terms: Terms;
  readonly closed: Promise<Exit>;
  readonly #mailbox: Mailbox;
  #announce: (exit: Promise<Exit>) => void = () => {};
  #incarnation: Incarnation | undefined;
  /** Resolves when the thread of the last incarnation is given back. */
  #vacated: Promise<void> = Promise.resolve();
  /** What new requests are told, from the moment that it drains or ends. */
  #refusal: ActorError | undefined;
  #drained: Promise<void> | undefined;
  #suspect: Frame | undefined;
  #suspicion: NodeJS.Timeout | undefined;
  #warned = false;
  alive = true;
  /** Called when the instance dies. The life is then paused: `adopt` another, or `end` it. */
  onDeath = (exit: Exit): void => void this.end(exit);

  constructor(blueprint: Blueprint, state: unknown) {
    const { handler, timeoutMs, fuel } = blueprint;
    this.subject = blueprint;
    this.terms = {
      cell: { state },
      handler,
      context: undefined,
      timeoutMs,
      fuel,
      signal: undefined,
      tape: undefined,
    };
    this.#mailbox = new Mailbox(blueprint.mailbox);
    this.closed = new Promise((resolve) => {
      this.#announce = resolve;
    });
  }

  adopt(incarnation: Incarnation): void {
    this.#incarnation = incarnation;
    incarnation.onDeath = (error) => {
      void this.pause(error);
      this.onDeath({ reason: error.code, error });
    };
    incarnation.serve(this.#mailbox);
  }

  /** Ends the instance and fails its running request. The others, and new ones, wait for the next `adopt`. */
  pause(error: ActorError): Promise<void> {
    const incarnation = this.#incarnation;
    this.#incarnation = this.#suspect = undefined;
    if (incarnation) this.#vacated = incarnation.end(error);
    return this.#vacated;
  }

  /** Calls `listener` after each reply and before the next request runs, for which none is sent ahead any more. */
  afterEach(listener: Mailbox['onSettled']): void {
    this.#mailbox.sendsAhead = false;
    this.#mailbox.onSettled = listener;
  }

  /** Makes `request` the next to run. Only while paused, or from the listener of `afterEach`. */
  submitFirst(request: Request): void {
    this.#mailbox.addFirst(request);
  }

  submit(request: Request): void {
    if (this.#refusal) {
      request.fail(this.#refusal);
      return;
    }
    if (this.#incarnation?.frame) this.#checkDeadlock(this.#incarnation);
    this.#mailbox.add(request);
  }

  /** For an owner that applies `limits.mailbox` to a queue of its own, and adds requests that must not count. */
  liftMailboxLimit(): void {
    this.#mailbox.limit = Infinity;
  }

  gather<T>(work: () => T): T {
    return this.#mailbox.gather(work);
  }

  /** Refuses new requests, and resolves when the others are through. */
  drain(): Promise<void> {
    if (this.alive && this.#incarnation?.frame) this.#checkDeadlock(this.#incarnation);
    this.#refusal ??= STOPPED;
    this.#drained ??= new Promise((resolve) => {
      if (this.#mailbox.size === 0) resolve();
      else this.#mailbox.onEmpty = resolve;
    });
    return this.#drained;
  }

  /** Takes requests again after a `drain`. */
  reopen(): void {
    if (this.alive) this.#refusal = this.#drained = this.#mailbox.onEmpty = undefined;
  }

  stop(): Promise<Exit> {
    return this.end({ reason: 'stopped' });
  }

  end(exit: Exit): Promise<Exit> {
    if (!this.alive) return this.closed;
    this.alive = false;
    const { error } = exit;
    this.#refusal = error
      ? new ActorError('stopped', `The actor has ended. ${error.message}`, { cause: error })
      : STOPPED;
    clearTimeout(this.#suspicion);
    const ended = this.pause(this.#refusal);
    this.#mailbox.failAll(error?.code === 'crashed' ? error : this.#refusal);
    this.#announce(ended.then(() => exit));
    return this.closed;
  }

  /** Someone is about to wait behind an open import. If it is that import's handler, it waits for ever. */
  #checkDeadlock(incarnation: Incarnation): void {
    const frame = incarnation.frame as Frame;
    if (incarnation.inHandler) {
      throw new ActorError(
        'would_deadlock',
        `The handler of ${frame.route.label} used its own actor, which waits for that handler. Use call.actor instead`,
      );
    }
    if (this.#warned || frame === this.#suspect) return;
    this.#suspect = frame;
    if (this.#suspicion) this.#suspicion.refresh();
    else this.#suspicion = setTimeout(() => this.#warn(), SUSPECT_DEADLOCK_MS).unref();
  }

  #warn(): void {
    const frame = this.#suspect;
    this.#suspect = undefined;
    if (!frame || frame.outcome) return;
    this.#warned = true;
    process.emitWarning(
      `A call has waited ${SUSPECT_DEADLOCK_MS / 1000} s behind the handler of ${frame.route.label}. ` +
        'If that handler awaits its own actor, this is a deadlock: use call.actor instead',
      { type: 'ActorWarning', code: 'WASM_ACTORS_DEADLOCK' },
    );
  }
}
