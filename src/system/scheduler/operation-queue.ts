import type { AsyncResource } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import type { ActorError } from '../../protocol/errors.js';
import type { Operation } from '../operation.js';

/**
 * An operation that has not been answered yet, with the functions that settle its promise. It is also a node
 * of an `OperationQueue`.
 */
export class PendingOperation {
  readonly operation: Operation;
  resolve: (answer: unknown) => void;
  reject: (error: ActorError) => void;
  /** True if an import handler made the operation, and so holds a thread while it waits. */
  fromHandler = false;
  /**
   * True for the system's own operations. A full mailbox admits them, and they do not count against its
   * limit.
   */
  exempt = false;
  /** True once a read has been put back, because a write ahead of it could not be stored. */
  retried = false;
  readonly arrivedAt = performance.now();
  /** The caller's async context, in which import handlers run. */
  origin: AsyncResource | undefined = undefined;
  /** Called when the operation leaves its queue. */
  dequeued: (() => void) | undefined = undefined;
  /** True while the operation is in a queue. */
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

  /** Runs `work` in the caller's async context. */
  inScope<T>(work: () => T): T {
    return this.origin ? this.origin.runInAsyncScope(work) : work();
  }
}

/**
 * The mailbox of a named actor: its waiting operations, in order. It is a linked list, so that any of them
 * can be taken out.
 */
export class OperationQueue {
  first: PendingOperation | undefined = undefined;
  size = 0;
  /** How many of the operations were made by import handlers. */
  fromHandler = 0;
  /** How many of the operations count against `limits.mailbox`. */
  counted = 0;
  #last: PendingOperation | undefined = undefined;

  /** Adds an operation at the end. One that is being retried goes ahead of all that are not. */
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

  /** Removes an operation, and returns whether it was still in the queue. */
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

  /** Removes and rejects an operation, unless it has already left the queue. */
  reject(pending: PendingOperation, error: ActorError): void {
    if (this.take(pending)) pending.reject(error);
  }

  /** Rejects operations from the front of the queue, for as long as `test` holds. */
  rejectWhile(test: (pending: PendingOperation) => boolean, error: ActorError): void {
    while (this.first && test(this.first)) this.reject(this.first, error);
  }

  /** Rejects the newest operations, until only `count` are left that are not exempt. */
  rejectPast(count: number, error: () => ActorError): void {
    for (let pending = this.#last; pending && this.counted > count; ) {
      const { previous } = pending;
      if (!pending.exempt) this.reject(pending, error());
      pending = previous;
    }
  }
}
