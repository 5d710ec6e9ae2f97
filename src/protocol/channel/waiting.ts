import { performance } from 'node:perf_hooks';

/*
 * The doorbell is shared by the parent and all workers of a process, so one wake-up serves every actor.
 */

/** 1 while the parent wants to be woken. */
export const PARENT_PARKED = 0;
/**
 * The id of the one worker that may poll, or one of the two values below. While busy threads outnumber the cores,
 * one that polled would keep its own peer from running, unless the parent attends to it alone.
 */
export const POLLER = 32;
export const [ANYONE, NOBODY] = [0, -1];

export const createWakeSignal = (): Int32Array => new Int32Array(new SharedArrayBuffer(256));

export function wakeParent(wakeSignal: Int32Array): void {
  if (Atomics.load(wakeSignal, PARENT_PARKED) === 0) return;
  Atomics.store(wakeSignal, PARENT_PARKED, 0);
  Atomics.notify(wakeSignal, PARENT_PARKED);
}

/** Longer than a parked peer takes to wake, or two parked threads would never get back to polling. */
const POLL_MS = 0.1;
const LOOKS_PER_CLOCK_READ = 128;

/** Polls `source` for a moment, and says whether a message came. */
export function poll(source: { hasMessage(): boolean }): boolean {
  let end = 0;
  for (;;) {
    for (let i = 0; i < LOOKS_PER_CLOCK_READ; i++) if (source.hasMessage()) return true;
    const now = performance.now();
    if (end === 0) end = now + POLL_MS;
    else if (now > end) return false;
  }
}

const MOST_MISSES = 8;

/** Learns whether a way of waiting pays: each miss in a row doubles the number of waits that skip it. */
export class WaitBackoff {
  #misses = 0;
  #skips = 0;

  worthTrying(): boolean {
    if (this.#skips === 0) return true;
    this.#skips--;
    return false;
  }

  /** Returns `paid`. */
  record(paid: boolean): boolean {
    if (paid) this.#misses = 0;
    else {
      this.#skips = (1 << this.#misses) - 1;
      if (this.#misses < MOST_MISSES) this.#misses++;
    }
    return paid;
  }
}

/** Node fires a longer timer at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;
