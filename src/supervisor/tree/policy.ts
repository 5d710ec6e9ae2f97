import { performance } from 'node:perf_hooks';
import { ActorError, show } from '../../protocol/errors.js';
import type { Exit } from '../types.js';
import type { Restart, Strategy, TreeOptions } from './types.js';

const isNormal = ({ error }: Exit): boolean => error === undefined || error.exitCode === 0;

export const wantsRestart = (restart: Restart, exit: Exit): boolean =>
  restart === 'permanent' || (restart === 'transient' && !isNormal(exit));

/** A tree's rules for who restarts together, and how often. */
export class Policy {
  readonly #strategy: Strategy;
  readonly #maxRestarts: number;
  readonly #periodMs: number;
  #times: number[] = [];
  /**
   * How many starts in a row have failed. This ignores the period, or a start that fails slowly would be
   * retried for ever.
   */
  failedStarts = 0;

  constructor({ strategy = 'one_for_one', maxRestarts = 3, periodMs = 5000 }: TreeOptions) {
    this.#strategy = strategy;
    this.#maxRestarts = maxRestarts;
    this.#periodMs = periodMs;
  }

  groupOf<T>(failed: T, all: T[]): T[] {
    if (this.#strategy === 'one_for_one') return [failed];
    return this.#strategy === 'one_for_all' ? all : all.slice(all.indexOf(failed));
  }

  /** Counts a restart. Gives the error that ends the tree if it is one too many. */
  count(id: string, { error }: Exit): ActorError | undefined {
    const now = performance.now();
    this.#times.push(now);
    while (now - (this.#times[0] as number) > this.#periodMs) this.#times.shift();
    const tooMany = this.#times.length > this.#maxRestarts;
    if (!tooMany && this.failedStarts < Math.max(this.#maxRestarts, 1)) return undefined;
    const why = tooMany
      ? `it needed more than its maxRestarts of ${this.#maxRestarts} within ${this.#periodMs} ms`
      : `${this.failedStarts} starts in a row failed`;
    const last = `The child ${show(id)} ${error ? `failed last: ${error.message}` : 'was stopped last'}`;
    return new ActorError(
      'limit_exceeded',
      `The tree gave up, as ${why}. ${last}`,
      error && { cause: error },
    );
  }

  reset(): void {
    this.#times = [];
    this.failedStarts = 0;
  }
}
