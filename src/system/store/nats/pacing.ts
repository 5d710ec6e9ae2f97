import { errors } from '@nats-io/nats-core';

/** Like `Promise.all`, but rejects only when all have ended, so that what they wrote can be cleared up. */
export async function allEnded(work: readonly unknown[]): Promise<void> {
  const failures: unknown[] = [];
  await Promise.all(work.map((each) => Promise.resolve(each).catch((error) => failures.push(error))));
  if (failures.length > 0) throw failures[0];
}

/** A semaphore for large requests. A server drops a client that has 64 MB of replies waiting for it. */
export class RequestLimiter {
  #free: number;
  readonly #waiting: { resolve(): void; reject(error: unknown): void }[] = [];

  constructor(concurrency = 32) {
    this.#free = concurrency;
  }

  async run<T>(request: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve, reject) => this.#waiting.push({ resolve, reject }));
    try {
      return await request();
    } catch (error) {
      // A timeout fails the waiting requests too. In an outage, each would otherwise wait out the timeouts of
      // all before it.
      if (error instanceof errors.TimeoutError)
        for (const { reject } of this.#waiting.splice(0)) reject(error);
      throw error;
    } finally {
      const next = this.#waiting.shift();
      if (next) next.resolve();
      else this.#free++;
    }
  }
}
