import { performance } from 'node:perf_hooks';
import { ActorError } from '../../protocol/errors.js';
import { clearTimeout } from '../../protocol/timers.js';
import { onAbort } from '../../supervisor/signals.js';
import { maxThreads, NoThread } from '../../supervisor/thread/pool.js';
import { timer } from '../timer.js';

/** The longest wait for an idle actor's thread. Starting a new one takes about as long. */
const HAND_OVER_MS = 50;

/** An actor that holds a slot or waits for one. */
export interface SlotHolder {
  /** Tells an idle holder that another needs its thread. The holder must call `release` soon. */
  evict(): void;
  /**
   * Fails the calls that wait for a thread and arrived no later than `arrivedBy`. Returns the arrival time of the
   * oldest call that still waits, or `undefined` if the wait should end with `error`.
   */
  rejectOverdue(arrivedBy: number, error: ActorError): number | undefined;
}

/**
 * Limits how many actors are awake, each of which holds one slot. Waiters are served in order, and the actor
 * that has been idle longest is evicted to make room.
 */
export class AwakeSlots {
  readonly capacity: number;
  readonly #waitMs: number;
  readonly #holders = new Set<SlotHolder>();
  readonly #idle = new Set<SlotHolder>();
  /**
   * The idle holders that woke only for background work, which are evicted first. Otherwise many timers would
   * push out the actors in use, and would run on every thread in turn, always with cold caches.
   */
  readonly #background: SlotHolder[] = [];
  readonly #releasing = new Set<SlotHolder>();
  readonly #waiting = new Map<SlotHolder, () => void>();
  /** Holders for which the process had no thread. */
  readonly #threadless = new Map<SlotHolder, () => void>();
  /** When each holder first had to wait since it was last awake. No call's `waitMs` starts earlier. */
  readonly #waitingSince = new WeakMap<SlotHolder, number>();
  /** Tells those who wait in `withSpareThread` or `reclaimThread` that a thread has been given back. */
  readonly #onRelease: (() => void)[] = [];
  #closed = false;

  constructor(capacity: number, waitMs: number) {
    this.capacity = Math.min(capacity, maxThreads());
    this.#waitMs = waitMs;
  }

  /** How many slots are taken and how many there are, as a node reports it. */
  get load(): { awake: number; maxAwake: number } {
    return { awake: this.#holders.size, maxAwake: this.capacity };
  }

  get full(): boolean {
    return this.#holders.size >= this.capacity;
  }

  /** True if more holders are waiting than are about to release their slots. */
  get needsEviction(): boolean {
    const over = Math.max(this.#holders.size + this.#waiting.size - this.capacity, this.#threadless.size);
    return over > this.#releasing.size;
  }

  acquire(holder: SlotHolder, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return Promise.reject(signal.reason);
    if (!this.full) {
      this.#holders.add(holder);
      return Promise.resolve();
    }
    return this.#wait(this.#waiting, holder, signal);
  }

  /**
   * Evicts an idle holder that woke only for background work, if there is one, and waits for its thread. A thread takes
   * far longer to start than an actor to wake, so a run of alarms would fall behind if each started one.
   */
  async reclaimThread(): Promise<void> {
    const [idle] = this.#background;
    if (!idle) return;
    await new Promise<void>((resolve) => {
      const limit = timer(resolve, HAND_OVER_MS);
      this.#onRelease.push(() => {
        clearTimeout(limit);
        resolve();
      });
      this.markReleasing(idle);
      idle.evict();
    });
  }

  /**
   * Waits until another holder gives a thread back, after the process had none for `holder`. Returns
   * `undefined` if no other holder has a thread, since the wait could never end.
   */
  nextThread(holder: SlotHolder, signal: AbortSignal): Promise<void> | undefined {
    if (signal.aborted || this.#holders.size - this.#threadless.size <= 1) return undefined;
    return this.#wait(this.#threadless, holder, signal);
  }

  /**
   * Runs `start`, which takes a thread but no slot, as the new guest of an upgrade does. While the process has no
   * thread to spare, idle holders are evicted. It does not wait for busy ones, which may be waiting for the caller.
   */
  async withSpareThread<T>(start: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await start();
      } catch (error) {
        if (!(error instanceof NoThread) || this.#idle.size + this.#releasing.size === 0) throw error;
        if (this.#idle.size > 0) this.#evictOne();
        await new Promise<void>((resolve) => this.#onRelease.push(resolve));
      }
    }
  }

  /**
   * Admits a waiting holder at once, even past the limit. This is for an actor that the holder of another
   * slot is waiting for.
   */
  admitNow(holder: SlotHolder): void {
    this.#waiting.get(holder)?.();
  }

  /**
   * Marks a holder as idle, so that it may be evicted. A `background` holder is evicted before all others.
   */
  markIdle(holder: SlotHolder, background: boolean): void {
    this.#idle.add(holder);
    if (background) this.#background.push(holder);
    this.#evictIdle();
  }

  markBusy(holder: SlotHolder): void {
    const at = this.#idle.delete(holder) ? this.#background.lastIndexOf(holder) : -1;
    if (at >= 0) this.#background.splice(at, 1);
  }

  /** Notes that a holder will call `release` soon, so that no other is evicted in its place. */
  markReleasing(holder: SlotHolder): void {
    this.markBusy(holder);
    this.#releasing.add(holder);
    this.#waitingSince.delete(holder);
  }

  release(holder: SlotHolder): void {
    this.#holders.delete(holder);
    this.#releasing.delete(holder);
    for (const resume of this.#onRelease.splice(0)) resume();
    this.#threadless.values().next().value?.();
    for (const admit of this.#waiting.values()) {
      if (this.full) break;
      admit();
    }
  }

  /** Evicts the idle holders, and from now on every holder as soon as it is idle. */
  close(): void {
    this.#closed = true;
    this.#evictIdle();
  }

  /** Queues `holder` until it is admitted. It keeps its place while any of its calls has waited less than `waitMs`. */
  #wait(waiters: Map<SlotHolder, () => void>, holder: SlotHolder, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const end = (error?: unknown) => {
        waiters.delete(holder);
        clearTimeout(expiry);
        unlisten();
        if (error) return reject(error);
        this.#holders.add(holder);
        resolve();
      };
      const expireAfter = (start: number) =>
        timer(expire, Math.max(Math.ceil(start + this.#waitMs - performance.now()), 0));
      const expire = (): void => {
        const error = this.#timeoutError();
        const oldest = holder.rejectOverdue(performance.now() - this.#waitMs, error);
        if (oldest === undefined) end(error);
        else expiry = expireAfter(oldest);
      };
      const since = this.#waitingSince.get(holder) ?? performance.now();
      this.#waitingSince.set(holder, since);
      let expiry = expireAfter(since);
      const unlisten = onAbort(signal, () => end(signal.reason));
      waiters.set(holder, end);
      this.#evictIdle();
    });
  }

  #evictIdle(): void {
    while (this.#idle.size > 0 && (this.needsEviction || this.#closed)) this.#evictOne();
  }

  #evictOne(): void {
    const holder = this.#background.at(-1) ?? (this.#idle.values().next().value as SlotHolder);
    this.markReleasing(holder);
    holder.evict();
  }

  #timeoutError(): ActorError {
    const limit = this.full && this.capacity < maxThreads() ? 'maxAwake' : 'WASM_ACTORS_MAX_THREADS';
    return new ActorError(
      'unavailable',
      `No thread came free in ${this.#waitMs} ms: all awake actors are busy. Call again, or raise ${limit}`,
    );
  }
}
