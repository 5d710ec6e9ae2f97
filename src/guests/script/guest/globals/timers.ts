import { natives } from './natives.js';

interface Timer {
  readonly id: number;
  readonly run: () => void;
  /** The period of an interval, or `undefined` for a timeout. */
  readonly everyMs: number | undefined;
  dueAt: number;
}

/** As on the web, a longer delay counts as none. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/** The pending timers, with the one that is due first at the end. */
let queue: Timer[] = [];
/** The same timers by id. A timer that was cleared is removed only from here. */
const active = new Map<number, Timer>();
let lastId = 0;

/** Inserts a timer so that it runs after all others that are due by its time. */
function enqueue(timer: Timer): void {
  let [low, high] = [0, queue.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((queue[middle]?.dueAt ?? 0) > timer.dueAt) low = middle + 1;
    else high = middle;
  }
  queue.splice(low, 0, timer);
}

function start(callback: unknown, delay: unknown, args: unknown[], repeats: boolean): number {
  if (typeof callback !== 'function') throw new TypeError("A timer's callback must be a function");
  const wanted = Number(delay);
  const delayMs = wanted >= 0 && wanted <= MAX_DELAY_MS ? Math.trunc(wanted) : 0;
  const everyMs = repeats ? Math.max(delayMs, 1) : undefined;
  const timer = { id: ++lastId, run: () => callback(...args), everyMs, dueAt: natives.now() + delayMs };
  active.set(timer.id, timer);
  enqueue(timer);
  return timer.id;
}

export const setTimeout = (callback: unknown, delay?: unknown, ...args: unknown[]): number =>
  start(callback, delay, args, false);

export const setInterval = (callback: unknown, delay?: unknown, ...args: unknown[]): number =>
  start(callback, delay, args, true);

export function clearTimeout(id: unknown): void {
  active.delete(Number(id));
}

export const clearInterval = clearTimeout;

natives.useTimers({
  runNext() {
    let timer = queue.pop();
    while (timer && !active.has(timer.id)) timer = queue.pop();
    if (!timer) return false;
    const now = natives.now();
    if (timer.dueAt > now) natives.sleep(Math.ceil(timer.dueAt - now));
    if (timer.everyMs === undefined) active.delete(timer.id);
    else {
      timer.dueAt = Math.max(timer.dueAt, now) + timer.everyMs;
      enqueue(timer);
    }
    timer.run();
    return true;
  },
  clear() {
    queue = [];
    active.clear();
  },
});
