import { performance } from 'node:perf_hooks';
import { ActorError } from '../protocol/errors.js';
import { runsGuest } from '../protocol/messages.js';
import { isMoved } from '../protocol/ring.js';
import { clearTimeout, setTimeout } from '../protocol/timers.js';
import { LONGEST_TIMER_MS } from '../protocol/waiting.js';
import { hold, letGo } from './pump.js';
import type { Request } from './request.js';
import { onAbort } from './signals.js';

/** The side that takes requests out of a mailbox. */
export interface Consumer {
  /** Sends what may be sent. */
  flush(): void;
  /** Handles replies that have come but were not read yet. */
  catchUp(): void;
  /** Ends the running request, and with it the instance. */
  interrupt(error: ActorError): void;
}

/**
 * Whether a request must wait until it is first before it is sent. Once sent, it could be neither taken
 * back on abort, nor sent again to a restarted actor if its bytes were moved.
 */
const waitsItsTurn = ({ terms, order: { values } }: Request): boolean =>
  terms.signal !== undefined || values.some(isMoved);

export const mailboxFull = (limit: number): ActorError =>
  new ActorError(
    'mailbox_full',
    `The actor already has ${limit} calls waiting. Await some of them, or raise limits.mailbox`,
  );

export const aborted = (signal: AbortSignal): ActorError =>
  new ActorError('aborted', 'The call was aborted by its signal', { cause: signal.reason });

/** Requests in order. The first is running, some behind it are already sent, and the rest are not. */
export class Mailbox {
  consumer: Consumer | undefined = undefined;
  /** Called whenever the last request has left. */
  onEmpty: (() => void) | undefined = undefined;
  /** Called when the worker's reply has settled a request. */
  onSettled: ((request: Request, error: ActorError | undefined) => void) | undefined = undefined;
  /** Whether requests go to the worker while an earlier one runs. */
  sendsAhead = true;
  first: Request | undefined = undefined;
  size = 0;
  /** How many requests may wait behind the running one. */
  limit: number;
  #last: Request | undefined = undefined;
  #unsent: Request | undefined = undefined;
  /** The last request that was put first. It takes no caller's place. */
  #exempt: Request | undefined = undefined;
  #gathering = false;
  #deadline = Infinity;
  #timer: NodeJS.Timeout | undefined = undefined;
  #timerDue = Infinity;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** The request that the worker is on. */
  get running(): Request | undefined {
    return this.first === this.#unsent ? undefined : this.first;
  }

  add(request: Request): void {
    const { signal } = request.terms;
    if (signal?.aborted) throw aborted(signal);
    if (this.size > this.limit && (this.first !== this.#exempt || this.size > this.limit + 1)) {
      throw mailboxFull(this.limit);
    }
    if (signal) request.unlisten = onAbort(signal, () => this.#abort(request, aborted(signal)));
    request.previous = this.#last;
    if (this.#last) this.#last.next = request;
    else this.first = request;
    this.#last = request;
    this.#unsent ??= request;
    if (this.size++ === 0) hold();
    if (!this.#gathering) this.consumer?.flush();
  }

  /** Sends the requests that `work` adds only when it is done, so that one wake-up serves them all. */
  gather<T>(work: () => T): T {
    this.#gathering = true;
    try {
      return work();
    } finally {
      this.#gathering = false;
      this.consumer?.flush();
    }
  }

  /** Puts a request ahead of all others, even in a full mailbox. None may have been sent. */
  addFirst(request: Request): void {
    request.next = this.first;
    if (this.first) this.first.previous = request;
    else this.#last = request;
    this.first = this.#unsent = this.#exempt = request;
    if (this.size++ === 0) hold();
    this.consumer?.flush();
  }

  /** The next request to send, now counted as sent. With `ahead`, also while another is running. */
  takeUnsent(ahead: boolean): Request | undefined {
    const request = this.#unsent;
    if (!request) return undefined;
    if (request === this.first) this.#startClock(request);
    else if (!ahead || !this.sendsAhead || waitsItsTurn(request)) return undefined;
    this.#unsent = request.next;
    return request;
  }

  /** Takes out the running request, for the caller to settle. */
  shift(): Request {
    const request = this.first as Request;
    this.#deadline = Infinity;
    this.#remove(request);
    const { running } = this;
    if (running) this.#startClock(running);
    return request;
  }

  /** The consumer is gone: fails the running request, and counts the others as never sent. */
  detach(error: ActorError): void {
    const { running } = this;
    this.consumer = undefined;
    this.#unsent = this.first;
    this.stopClock();
    if (!running) return;
    this.#remove(running);
    running.fail(error);
  }

  stopClock(): void {
    this.#deadline = this.#timerDue = Infinity;
    clearTimeout(this.#timer);
  }

  failAll(error: ActorError): void {
    this.detach(error);
    while (this.first) this.shift().fail(error);
  }

  /** Interrupts the running request if its time is up, and says whether it did. */
  enforceDeadline(): boolean {
    if (this.#deadline === Infinity || performance.now() < this.#deadline) return false;
    const ms = this.first?.terms.timeoutMs;
    this.consumer?.interrupt(
      new ActorError('timeout', `The call ran for longer than its timeoutMs of ${ms}`),
    );
    return true;
  }

  #remove(request: Request): void {
    const { previous, next } = request;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    if (this.#unsent === request) this.#unsent = next;
    request.previous = request.next = undefined;
    request.unlisten?.();
    if (--this.size > 0) return;
    letGo();
    this.onEmpty?.();
  }

  #abort(request: Request, error: ActorError): void {
    if (request === this.running) this.consumer?.interrupt(error);
    else {
      this.#remove(request);
      request.fail(error);
    }
  }

  #startClock({ terms, order }: Request): void {
    if (terms.timeoutMs === undefined || !runsGuest(order.command)) return;
    this.#deadline = performance.now() + terms.timeoutMs;
    // One timer serves a run of calls: setting one for each would cost more than the call.
    if (this.#deadline < this.#timerDue) this.#setTimer();
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    this.#timerDue = this.#deadline;
    const ms = Math.min(Math.ceil(this.#deadline - performance.now()), LONGEST_TIMER_MS);
    this.#timer = setTimeout(() => this.#onTimer(), Math.max(ms, 1)).unref();
  }

  #onTimer(): void {
    this.#timerDue = Infinity;
    // The guest is not to blame if the parent was too busy to read its reply.
    this.consumer?.catchUp();
    if (!this.enforceDeadline() && this.#deadline !== Infinity) this.#setTimer();
  }
}
