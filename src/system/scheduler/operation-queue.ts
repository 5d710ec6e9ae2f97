import type { AsyncResource } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import type { ActorError } from '../../protocol/errors.js';
import type { Operation } from '../operation.js';

/** An operation in a mailbox, with the promise that it must settle. */
export class PendingOperation {
  readonly operation: Operation;
  resolve: (answer: unknown) => void;
  reject: (error: ActorError) => void;
  /** Whether a handler waits for it. */
  fromHandler = false;
  /** True for the system's own jobs, which a full mailbox admits and which take no caller's place in it. */
  exempt = false;
  /** True once a read has been put back, because a write ahead of it could not be stored. */
  retried = false;
  readonly arrivedAt = performance.now();
  /** Lets handlers run in the caller's async context. */
  origin: AsyncResource | undefined = undefined;
  /** Called when it leaves the mailbox. */
  dequeued: (() => void) | undefined = undefined;
  waiting = false;
  previous: PendingOperation | undefined = undefined;
  next: PendingOperation | undefined = undefined;

  constructor(
    operation: Operation,
    resolve: PendingOperation['resolve'],
    reject: PendingOperation['reject'],
  ) {
    this.operation = operation;
    this.resolve = resolve;
    this.reject = reject;
  }

  onDequeue(action: () => void): void {
    const earlier = this.dequeued;
    this.dequeued = () => {
      earlier?.();
      action();
    };
  }

  inScope<T>(work: () => T): T {
    return this.origin ? this.origin.runInAsyncScope(work) : work();
  }
}

/** A named actor's waiting jobs, in order. Any one can be taken out. */
export class OperationQueue {
  first: PendingOperation | undefined = undefined;
  size = 0;
  fromHandler = 0;
  /** How many of the jobs count against `limits.mailbox`. */
  counted = 0;
  #last: PendingOperation | undefined = undefined;

  /** Adds a job at the end. A job that is being retried goes ahead of all that are not. */
  add(pending: PendingOperation): void {
    let next = pending.retried ? this.first : undefined;
    while (next?.retried) next = next.next;
    const previous = next ? next.previous : this.#last;
    pending.waiting = true;
    pending.previous = previous;
    pending.next = next;
    if (previous) previous.next = pending;
    else this.first = pending;
    if (next) next.previous = pending;
    else this.#last = pending;
    this.size++;
    if (pending.fromHandler) this.fromHandler++;
    if (!pending.exempt) this.counted++;
  }

  /** Says whether it was still waiting. */
  take(pending: PendingOperation): boolean {
    if (!pending.waiting) return false;
    const { previous, next } = pending;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    pending.waiting = false;
    pending.previous = pending.next = undefined;
    this.size--;
    if (pending.fromHandler) this.fromHandler--;
    if (!pending.exempt) this.counted--;
    pending.dequeued?.();
    return true;
  }

  /** Fails it, unless it has already left. */
  reject(pending: PendingOperation, error: ActorError): void {
    if (this.take(pending)) pending.reject(error);
  }

  /** Fails jobs from the first on, for as long as `test` holds. */
  rejectWhile(test: (pending: PendingOperation) => boolean, error: ActorError): void {
    while (this.first && test(this.first)) this.reject(this.first, error);
  }

  /** Fails the newest jobs until only `count` are left that are not exempt. */
  rejectPast(count: number, error: () => ActorError): void {
    for (let pending = this.#last; pending && this.counted > count; ) {
      const { previous } = pending;
      if (!pending.exempt) this.reject(pending, error());
      pending = previous;
    }
  }
}
