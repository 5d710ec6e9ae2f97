import { performance } from 'node:perf_hooks';
import { isMoved } from '../protocol/channel/ring.js';
import { LONGEST_TIMER_MS } from '../protocol/channel/waiting.js';
import { ActorError } from '../protocol/errors.js';
import { runsGuest } from '../protocol/messages.js';
import { clearTimeout, setTimeout } from '../protocol/timers.js';
import type { PendingCommand } from './pending-command.js';
import { onAbort } from './signals.js';
import { refProcess, unrefProcess } from './thread/reply-reader.js';

/** The side that takes commands out of a mailbox and runs them. */
export interface Consumer {
  /** Sends every queued command that may be sent now. */
  flush(): void;
  /** Handles replies that have arrived but have not been read yet. */
  catchUp(): void;
  /** Fails the running command with `error`, and ends the instance. */
  interrupt(error: ActorError): void;
}

/**
 * True if a command must be first in the mailbox before it is sent. Once sent, a command cannot be withdrawn
 * on abort, and its moved bytes cannot be sent again to a restarted actor.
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

/**
 * An actor's queue of commands, as a linked list. The first command is running. Some behind it may have been
 * sent to the worker already. The mailbox also enforces each command's timeout and abort signal.
 */
export class Mailbox {
  consumer: Consumer | undefined = undefined;
  /** Called whenever the mailbox becomes empty. */
  onEmpty: (() => void) | undefined = undefined;
  /** Called when the worker's reply has settled a command. */
  onSettled: ((pending: PendingCommand, error: ActorError | undefined) => void) | undefined = undefined;
  /** True if commands may be sent to the worker while an earlier one runs. */
  sendsAhead = true;
  first: PendingCommand | undefined = undefined;
  size = 0;
  /** How many commands may wait behind the running one. */
  limit: number;
  #last: PendingCommand | undefined = undefined;
  #unsent: PendingCommand | undefined = undefined;
  /** The latest command from `addFirst`. It does not count against the limit. */
  #exempt: PendingCommand | undefined = undefined;
  #gathering = false;
  #deadline = Infinity;
  #timer: NodeJS.Timeout | undefined = undefined;
  #timerDue = Infinity;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** The command that the worker is running, if any. */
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

  /**
   * Runs `work`, and only then sends the commands that it added, so that one wake-up of the worker serves
   * them all.
   */
  gather<T>(work: () => T): T {
    this.#gathering = true;
    try {
      return work();
    } finally {
      this.#gathering = false;
      this.consumer?.flush();
    }
  }

  /** Puts a command ahead of all others, even in a full mailbox. No queued command may have been sent yet. */
  addFirst(pending: PendingCommand): void {
    pending.next = this.first;
    if (this.first) this.first.previous = pending;
    else this.#last = pending;
    this.first = this.#unsent = this.#exempt = pending;
    if (this.size++ === 0) refProcess();
    this.consumer?.flush();
  }

  /**
   * Returns the next command to send, and marks it as sent. With `ahead`, it may return one while another is
   * running.
   */
  takeUnsent(ahead: boolean): PendingCommand | undefined {
    const pending = this.#unsent;
    if (!pending) return undefined;
    if (pending === this.first) this.#startClock(pending);
    else if (!ahead || !this.sendsAhead || cannotBeSentAhead(pending)) return undefined;
    this.#unsent = pending.next;
    return pending;
  }

  /** Removes and returns the running command, which the caller must settle. */
  shift(): PendingCommand {
    const pending = this.first as PendingCommand;
    this.#deadline = Infinity;
    this.#remove(pending);
    const { running } = this;
    if (running) this.#startClock(running);
    return pending;
  }

  /** Disconnects the consumer. The running command fails, and the others are marked as unsent. */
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

  /** Interrupts the running command if its time is up. Returns true if it did. */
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
    // One timer serves many calls, because setting a timer for each would cost more than the call.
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
    // Read waiting replies first. A call must not time out only because the parent was too busy to read its
    // reply.
    this.consumer?.catchUp();
    if (!this.enforceDeadline() && this.#deadline !== Infinity) this.#setTimer();
  }
}
