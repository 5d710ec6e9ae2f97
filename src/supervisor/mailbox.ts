import { performance } from 'node:perf_hooks';
import { isMoved } from '../protocol/channel/ring.js';
import { LONGEST_TIMER_MS } from '../protocol/channel/waiting.js';
import { ActorError } from '../protocol/errors.js';
import { runsGuest } from '../protocol/messages.js';
import { clearTimeout, setTimeout } from '../protocol/timers.js';
import type { PendingCommand } from './pending-command.js';
import { onAbort } from './signals.js';
import { refProcess, unrefProcess } from './thread/reply-reader.js';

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
const cannotBeSentAhead = ({ callSettings, prepared: { values } }: PendingCommand): boolean =>
  callSettings.signal !== undefined || values.some(isMoved);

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
  onSettled: ((pending: PendingCommand, error: ActorError | undefined) => void) | undefined = undefined;
  /** Whether requests go to the worker while an earlier one runs. */
  sendsAhead = true;
  first: PendingCommand | undefined = undefined;
  size = 0;
  /** How many requests may wait behind the running one. */
  limit: number;
  #last: PendingCommand | undefined = undefined;
  #unsent: PendingCommand | undefined = undefined;
  /** The last request that was put first. It takes no caller's place. */
  #exempt: PendingCommand | undefined = undefined;
  #gathering = false;
  #deadline = Infinity;
  #timer: NodeJS.Timeout | undefined = undefined;
  #timerDue = Infinity;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** The request that the worker is on. */
  get running(): PendingCommand | undefined {
    return this.first === this.#unsent ? undefined : this.first;
  }

  add(pending: PendingCommand): void {
    const { signal } = pending.callSettings;
    if (signal?.aborted) throw aborted(signal);
    if (this.size > this.limit && (this.first !== this.#exempt || this.size > this.limit + 1)) {
      throw mailboxFull(this.limit);
    }
    if (signal) pending.unlisten = onAbort(signal, () => this.#abort(pending, aborted(signal)));
    pending.previous = this.#last;
    if (this.#last) this.#last.next = pending;
    else this.first = pending;
    this.#last = pending;
    this.#unsent ??= pending;
    if (this.size++ === 0) refProcess();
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
  addFirst(pending: PendingCommand): void {
    pending.next = this.first;
    if (this.first) this.first.previous = pending;
    else this.#last = pending;
    this.first = this.#unsent = this.#exempt = pending;
    if (this.size++ === 0) refProcess();
    this.consumer?.flush();
  }

  /** The next request to send, now counted as sent. With `ahead`, also while another is running. */
  takeUnsent(ahead: boolean): PendingCommand | undefined {
    const pending = this.#unsent;
    if (!pending) return undefined;
    if (pending === this.first) this.#startClock(pending);
    else if (!ahead || !this.sendsAhead || cannotBeSentAhead(pending)) return undefined;
    this.#unsent = pending.next;
    return pending;
  }

  /** Takes out the running request, for the caller to settle. */
  shift(): PendingCommand {
    const pending = this.first as PendingCommand;
    this.#deadline = Infinity;
    this.#remove(pending);
    const { running } = this;
    if (running) this.#startClock(running);
    return pending;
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
    const ms = this.first?.callSettings.timeoutMs;
    this.consumer?.interrupt(
      new ActorError('timeout', `The call ran for longer than its timeoutMs of ${ms}`),
    );
    return true;
  }

  #remove(pending: PendingCommand): void {
    const { previous, next } = pending;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    if (this.#unsent === pending) this.#unsent = next;
    pending.previous = pending.next = undefined;
    pending.unlisten?.();
    if (--this.size > 0) return;
    unrefProcess();
    this.onEmpty?.();
  }

  #abort(pending: PendingCommand, error: ActorError): void {
    if (pending === this.running) this.consumer?.interrupt(error);
    else {
      this.#remove(pending);
      pending.fail(error);
    }
  }

  #startClock({ callSettings, prepared }: PendingCommand): void {
    if (callSettings.timeoutMs === undefined || !runsGuest(prepared.command)) return;
    this.#deadline = performance.now() + callSettings.timeoutMs;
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
