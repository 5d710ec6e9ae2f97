import { performance } from 'node:perf_hooks';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { ActorError } from '../protocol/errors.js';
import type { Performer } from '../system/operation.js';

const BUCKETS_MS = [0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000];
const CALLBACKS = ['request', 'response', 'event', 'tick', 'sensor', 'data', 'click'];
const CALLS = new Set(['call', 'export', 'ccall', 'send', ...CALLBACKS.map((each) => `app.${each}`)]);

/** Since the service started. Two readings give a rate and the latencies between them. */
export interface Totals {
  readonly calls: number;
  readonly failures: number;
  /** From arrival to the answer being on disk, summed. */
  readonly totalMs: number;
  /** How many calls took at most `ms`. */
  readonly buckets: readonly { readonly ms: number; readonly calls: number }[];
}

/** Counts and times calls, for Prometheus and for the console. No label holds a name: there are too many. */
export class Stats {
  readonly registry = new Registry();
  readonly #outcomes = new Map<string, number>([['ok', 0]]);
  readonly #latency = new Histogram({
    name: 'wasm_actors_call_seconds',
    help: 'From the arrival of a call until its answer is on disk',
    buckets: BUCKETS_MS.map((ms) => ms / 1000),
    registers: [this.registry],
  });

  constructor() {
    const outcomes = this.#outcomes;
    new Counter({
      name: 'wasm_actors_calls_total',
      help: 'Calls, by "ok" or the code of their failure',
      labelNames: ['outcome'],
      registers: [this.registry],
      collect() {
        this.reset();
        for (const [outcome, count] of outcomes) this.inc({ outcome }, count);
      },
    });
  }

  /** Adds a metric that is read when it is scraped. A name that ends in `_total` is a counter. */
  expose(name: string, help: string, read: () => number): void {
    const Kind = name.endsWith('_total') ? Counter : Gauge;
    new Kind({
      name,
      help,
      registers: [this.registry],
      collect(this: Counter | Gauge) {
        this.reset();
        this.inc(read());
      },
    });
  }

  /** `inner`, with its calls counted. */
  watch(inner: Performer): Performer {
    return {
      perform: (operation) => {
        if (!CALLS.has(operation.method)) return inner.perform(operation);
        const began = performance.now();
        const outcome = inner.perform(operation);
        outcome.then(
          () => this.#record('ok', began),
          (error: ActorError) => this.#record(error.code, began),
        );
        return outcome;
      },
      list: (options) => inner.list(options),
      close: () => inner.close(),
    };
  }

  async totals(): Promise<Totals> {
    const succeeded = this.#outcomes.get('ok') as number;
    // Running counts by bucket, then that of all calls, then the sum.
    const values = (await this.#latency.get()).values.map(({ value }) => value);
    const [calls = 0, seconds = 0] = values.slice(BUCKETS_MS.length);
    const buckets = BUCKETS_MS.map((ms, at) => ({ ms, calls: values[at] ?? 0 }));
    return { calls, failures: calls - succeeded, totalMs: seconds * 1000, buckets };
  }

  #record(outcome: string, began: number): void {
    this.#outcomes.set(outcome, (this.#outcomes.get(outcome) ?? 0) + 1);
    this.#latency.observe((performance.now() - began) / 1000);
  }
}
