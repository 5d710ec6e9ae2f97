import { performance } from 'node:perf_hooks';
import { ActorError } from '../../protocol/errors.js';
import { clearTimeout } from '../../protocol/timers.js';
import { onAbort } from '../../supervisor/signals.js';
import { maxThreads } from '../../supervisor/thread/pool.js';
import { timer } from '../timer.js';

export interface Holder {
  /** It is idle and another needs its thread: it must soon call `giveBack`. */
  giveWay(): void;
  /**
   * Fails the calls that wait for a thread and arrived no later than `arrivedBy`. Returns the arrival time of the
   * oldest call that still waits, or `undefined` if the wait should end with `error`.
   */
  refuseOverdue(arrivedBy: number, error: ActorError): number | undefined;
}

/** The right to be awake. Waiters are served in order, and the actor that has been idle longest makes room. */
export class Slots {
  readonly most: number;
  readonly #waitMs: number;
  readonly #holders = new Set<Holder>();
  readonly #idle = new Set<Holder>();
  /** Idle too. Many timers would otherwise push out the actors in use, and take each thread in turn, all cold. */
  readonly #passing: Holder[] = [];
  readonly #leaving = new Set<Holder>();
  readonly #waiting = new Map<Holder, () => void>();
  /** Holders for which the process had no thread. */
  readonly #threadless = new Map<Holder, () => void>();
  /** When each holder first had to wait since it was last awake. No call's `waitMs` starts earlier. */
  readonly #waitingSince = new WeakMap<Holder, number>();
  #closed = false;

  constructor(most: number, waitMs: number) {
    this.most = Math.min(most, maxThreads());
    this.#waitMs = waitMs;
  }

  get used(): number {
    return this.#holders.size;
  }

  get full(): boolean {
    return this.#holders.size >= this.most;
  }

  /** Whether someone waits for whom nobody is making room yet. */
  get pressed(): boolean {
    const over = Math.max(this.#holders.size + this.#waiting.size - this.most, this.#threadless.size);
    return over > this.#leaving.size;
  }

  take(holder: Holder, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return Promise.reject(signal.reason);
    if (!this.full) {
      this.#holders.add(holder);
      return Promise.resolve();
    }
    return this.#wait(this.#waiting, holder, signal);
  }

  /** The process has no thread for `holder`. Resolves when another gives one back. Nothing, if no other has one. */
  nextThread(holder: Holder, signal: AbortSignal): Promise<void> | undefined {
    if (signal.aborted || this.#holders.size - this.#threadless.size <= 1) return undefined;
    return this.#wait(this.#threadless, holder, signal);
  }

  /** Lets a waiter in at once, past the limit: an actor that holds a slot is waiting for it. */
  hurry(holder: Holder): void {
    this.#waiting.get(holder)?.();
  }

  /** One that is `passing` makes room ahead of all others. */
  idle(holder: Holder, passing: boolean): void {
    this.#idle.add(holder);
    if (passing) this.#passing.push(holder);
    this.#makeRoom();
  }

  busy(holder: Holder): void {
    const at = this.#idle.delete(holder) ? this.#passing.lastIndexOf(holder) : -1;
    if (at >= 0) this.#passing.splice(at, 1);
  }

  /** It will call `giveBack` soon. */
  leaving(holder: Holder): void {
    this.busy(holder);
    this.#leaving.add(holder);
    this.#waitingSince.delete(holder);
  }

  giveBack(holder: Holder): void {
    this.#holders.delete(holder);
    this.#leaving.delete(holder);
    this.#threadless.values().next().value?.();
    for (const admit of this.#waiting.values()) {
      if (this.full) break;
      admit();
    }
  }

  /** From now on, no actor stays awake without work. */
  close(): void {
    this.#closed = true;
    this.#makeRoom();
  }

  /** Queues `holder` until it is admitted. It keeps its place while any of its calls has waited less than `waitMs`. */
  #wait(line: Map<Holder, () => void>, holder: Holder, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const end = (error?: unknown) => {
        line.delete(holder);
        clearTimeout(expiry);
        unlisten();
        if (error) return reject(error);
        this.#holders.add(holder);
        resolve();
      };
      const expireAfter = (start: number) =>
        timer(expire, Math.max(Math.ceil(start + this.#waitMs - performance.now()), 0));
      const expire = (): void => {
        const error = this.#tooLong();
        const oldest = holder.refuseOverdue(performance.now() - this.#waitMs, error);
        if (oldest === undefined) end(error);
        else expiry = expireAfter(oldest);
      };
      const since = this.#waitingSince.get(holder) ?? performance.now();
      this.#waitingSince.set(holder, since);
      let expiry = expireAfter(since);
      const unlisten = onAbort(signal, () => end(signal.reason));
      line.set(holder, end);
      this.#makeRoom();
    });
  }

  #makeRoom(): void {
    while (this.#idle.size > 0 && (this.pressed || this.#closed)) {
      const holder = this.#passing.at(-1) ?? (this.#idle.values().next().value as Holder);
      this.leaving(holder);
      holder.giveWay();
    }
  }

  #tooLong(): ActorError {
    const limit = this.full && this.most < maxThreads() ? 'maxAwake' : 'WASM_ACTORS_MAX_THREADS';
    return new ActorError(
      'unavailable',
      `No thread came free in ${this.#waitMs} ms: all awake actors are busy. Call again, or raise ${limit}`,
    );
  }
}
