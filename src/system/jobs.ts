import type { AsyncResource } from 'node:async_hooks';
import type { ActorError } from '../protocol/errors.js';
import type { Operation } from './operation.js';

/** An operation in a mailbox, with the promise that it must settle. */
export interface Job {
  readonly operation: Operation;
  readonly resolve: (answer: unknown) => void;
  readonly reject: (error: ActorError) => void;
  /** Whether a handler waits for it. */
  readonly urgent: boolean;
  /** Lets handlers run in the caller's async context. */
  readonly origin: AsyncResource | undefined;
  /** Stops listening to its signal, once it has left the mailbox. */
  unlisten?: () => void;
}

/** A named actor's waiting jobs, in order. Any one can be taken out. */
export class Jobs {
  readonly #all = new Set<Job>();
  /** Kept, since a new iterator would walk over all the places that were emptied. */
  #cursor = this.#all.values();
  #first: Job | undefined;
  urgent = 0;

  get size(): number {
    return this.#all.size;
  }

  get first(): Job | undefined {
    if (this.#first || this.#all.size === 0) return this.#first;
    this.#first = this.#cursor.next().value;
    return this.#first;
  }

  add(job: Job): void {
    if (this.#all.size === 0) this.#cursor = this.#all.values();
    this.#all.add(job);
    if (job.urgent) this.urgent++;
  }

  /** Says whether it was still waiting. */
  take(job: Job): boolean {
    if (!this.#all.delete(job)) return false;
    if (job === this.#first) this.#first = undefined;
    if (job.urgent) this.urgent--;
    job.unlisten?.();
    return true;
  }

  /** Fails it, unless it has already left. */
  refuse(job: Job, error: ActorError): void {
    if (this.take(job)) job.reject(error);
  }

  /** Fails jobs from the first on, for as long as `test` holds. */
  refuseWhile(test: (job: Job) => boolean, error: ActorError): void {
    for (let job = this.first; job && test(job); job = this.first) this.refuse(job, error);
  }

  /** Fails all but the first `count`. */
  refusePast(count: number, error: () => ActorError): void {
    if (this.size > count) for (const job of [...this.#all].slice(count)) this.refuse(job, error());
  }
}
