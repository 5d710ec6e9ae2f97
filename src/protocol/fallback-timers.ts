import type * as Timers from 'node:timers';
import type { TimerOptions } from 'node:timers';
import type * as Promises from 'node:timers/promises';
import { MessageChannel, type MessagePort } from 'node:worker_threads';

/*
 * Timers for a process in which `node:timers` was faked before this package loaded. They are built on
 * `Atomics.waitAsync`, which no test framework replaces, and offer only as much of Node's interface as src/ uses.
 */

/** The pending timers that keep the process alive. */
const referenced = new Set<FallbackTimer>();
/** `Atomics.waitAsync` does not keep Node alive, so this idle port does. */
let keepAlive: MessagePort | undefined;

class FallbackTimer {
  readonly #callback: () => void;
  /** The delay, or 0 for the next turn of the event loop. */
  readonly #ms: number;
  readonly #repeats: boolean;
  /** What the pending wait is on. Undefined once the timer has fired or is cancelled. */
  #cell: Int32Array | undefined;
  #keepsAlive = true;

  constructor(callback: () => void, ms: number, repeats = false) {
    this.#callback = callback;
    this.#ms = ms;
    this.#repeats = repeats;
    this.refresh();
  }

  refresh(): this {
    this.cancel();
    const cell = new Int32Array(new SharedArrayBuffer(4));
    this.#cell = cell;
    void Promise.resolve(Atomics.waitAsync(cell, 0, 0, this.#ms || Infinity).value).then(() => {
      if (this.#cell !== cell) return;
      if (this.#repeats) this.refresh();
      else this.cancel();
      this.#callback();
    });
    if (this.#ms === 0) Atomics.notify(cell, 0);
    return this.#updateKeepAlive();
  }

  cancel(): void {
    if (this.#cell) Atomics.notify(this.#cell, 0);
    this.#cell = undefined;
    this.#updateKeepAlive();
  }

  ref(): this {
    this.#keepsAlive = true;
    return this.#updateKeepAlive();
  }

  unref(): this {
    this.#keepsAlive = false;
    return this.#updateKeepAlive();
  }

  #updateKeepAlive(): this {
    if (this.#cell && this.#keepsAlive) referenced.add(this);
    else referenced.delete(this);
    keepAlive ??= new MessageChannel().port1;
    if (referenced.size > 0) keepAlive.ref();
    else keepAlive.unref();
    return this;
  }
}

const after = (callback: () => void, ms = 1) => new FallbackTimer(callback, Math.max(ms, 1));
const cancel = (timer: FallbackTimer | undefined) => timer?.cancel();

function sleep<T>(ms: number, value: T, { signal, ref = true }: TimerOptions = {}): Promise<T> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const onAbort = () => {
      timer.cancel();
      reject(signal?.reason);
    };
    const timer = after(() => {
      signal?.removeEventListener('abort', onAbort);
      resolve(value);
    }, ms);
    if (!ref) timer.unref();
    signal?.addEventListener('abort', onAbort, { once: true });
  });
}

export const fallbackTimers = {
  setTimeout: after,
  setInterval: (callback: () => void, ms = 1) => new FallbackTimer(callback, Math.max(ms, 1), true),
  setImmediate: (callback: () => void) => new FallbackTimer(callback, 0),
  clearTimeout: cancel,
  clearInterval: cancel,
  clearImmediate: cancel,
} as unknown as typeof Timers;

export const fallbackPromises = {
  setTimeout: sleep,
  setImmediate: () => new Promise<void>((resolve) => new FallbackTimer(resolve, 0)),
} as unknown as typeof Promises;
