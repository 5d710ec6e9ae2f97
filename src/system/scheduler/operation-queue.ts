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
  urgent = false;
  /** True for the system's own jobs, which a full mailbox admits and which take no caller's place in it. */
  exempt = false;
  /** True once a read has been put back, because a write ahead of it could not be stored. */
  retried = false;
  readonly arrivedAt = performance.now();
  /** Lets handlers run in the caller's async context. */
  origin: AsyncResource | undefined = undefined;
  /** Called when it leaves the mailbox. */
  leave: (() => void) | undefined = undefined;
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

  onLeaving(action: () => void): void {
    const earlier = this.leave;
    this.leave = () => {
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
  urgent = 0;
  /** How many of the jobs count against `limits.mailbox`. */
  counted = 0;
  #last: PendingOperation | undefined = undefined;

  /** Adds a job at the end. A job that is being retried goes ahead of all that are not. */
  add(job: PendingOperation): void {
    let next = job.retried ? this.first : undefined;
    while (next?.retried) next = next.next;
    const previous = next ? next.previous : this.#last;
    job.waiting = true;
    job.previous = previous;
    job.next = next;
    if (previous) previous.next = job;
    else this.first = job;
    if (next) next.previous = job;
    else this.#last = job;
    this.size++;
    if (job.urgent) this.urgent++;
    if (!job.exempt) this.counted++;
  }

  /** Says whether it was still waiting. */
  take(job: PendingOperation): boolean {
    if (!job.waiting) return false;
    const { previous, next } = job;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    job.waiting = false;
    job.previous = job.next = undefined;
    this.size--;
    if (job.urgent) this.urgent--;
    if (!job.exempt) this.counted--;
    job.leave?.();
    return true;
  }

  /** Fails it, unless it has already left. */
  refuse(job: PendingOperation, error: ActorError): void {
    if (this.take(job)) job.reject(error);
  }

  /** Fails jobs from the first on, for as long as `test` holds. */
  refuseWhile(test: (job: PendingOperation) => boolean, error: ActorError): void {
    while (this.first && test(this.first)) this.refuse(this.first, error);
  }

  /** Fails the newest jobs until only `count` are left that are not exempt. */
  refusePast(count: number, error: () => ActorError): void {
    for (let job = this.#last; job && this.counted > count; ) {
      const { previous } = job;
      if (!job.exempt) this.refuse(job, error());
      job = previous;
    }
  }
}
