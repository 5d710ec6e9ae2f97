import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import { setImmediate, setInterval } from 'node:timers';
import { CROWDED, createDoorbell, PARENT_PARKED, Patience, poll } from '../protocol/waiting.js';

/*
 * The one reader of all workers' replies. It waits in the cheapest way that has lately paid: by polling while
 * there is a core to spare, by blocking for a moment, and otherwise asynchronously.
 */

export interface Source {
  /** Its place in the pump's list, or -1. */
  watchedAt: number;
  hasMessage(): boolean;
  /** Handles the messages that have come, and says whether a promise may have settled. */
  receive(): boolean;
}

/** Replies found by polling resolve in microtasks, which would starve timers and sockets without this. */
const SLICE_MS = 1;
const BLOCK_MS = 0.25;

export const doorbell = createDoorbell();
const cores = availableParallelism();
/** The sources that owe a reply. */
const watched: Source[] = [];
const anyWatched = {
  hasMessage(): boolean {
    for (let i = 0; i < watched.length; i++) if ((watched[i] as Source).hasMessage()) return true;
    return false;
  },
};
const polling = new Patience();
const blocking = new Patience();
const settled = Promise.resolve();
let scheduled = false;
let parked = false;
let sliceEnd = 0;
let holds = 0;
/** `Atomics.waitAsync` does not keep Node alive. */
let keepAlive: NodeJS.Timeout | undefined;

export function watch(source: Source): void {
  if (source.watchedAt < 0) {
    source.watchedAt = watched.push(source) - 1;
    const crowded = watched.length >= cores ? 1 : 0;
    if (doorbell[CROWDED] !== crowded) doorbell[CROWDED] = crowded;
  }
  schedule();
}

export function unwatch(source: Source): void {
  if (source.watchedAt < 0) return;
  const last = watched.pop() as Source;
  if (last !== source) {
    watched[source.watchedAt] = last;
    last.watchedAt = source.watchedAt;
  }
  source.watchedAt = -1;
}

/** Keeps the process alive until the matching `letGo`. */
export function hold(): void {
  holds++;
  schedule();
}

export function letGo(): void {
  holds--;
  schedule();
}

/** For a thread that was ended: it may have lowered the parent's flag and never got to notify. */
export function rouse(): void {
  Atomics.notify(doorbell, PARENT_PARKED);
}

function schedule(): void {
  if (scheduled) return;
  scheduled = true;
  // A tick runs after all microtasks, so other callers get to send before the pump waits for anyone.
  if (watched.length > 1) process.nextTick(run);
  else void settled.then(run);
}

function resume(): void {
  sliceEnd = performance.now() + SLICE_MS;
  run();
}

function run(): void {
  // `scheduled` stays set while running, so that what is sent meanwhile needs no run of its own.
  while (watched.length > 0) {
    if (performance.now() > sliceEnd) {
      setImmediate(resume);
      return;
    }
    if (!anyWatched.hasMessage() && !linger() && park()) break;
    if (sweep()) {
      scheduled = false;
      schedule();
      return;
    }
  }
  scheduled = false;
  if (holds > 0) {
    keepAlive ??= setInterval(() => {}, 2 ** 30);
    keepAlive.ref();
  } else keepAlive?.unref();
}

function sweep(): boolean {
  let anySettled = false;
  // Backwards, because a source that is done leaves the list.
  for (let i = watched.length - 1; i >= 0; i--) {
    const source = watched[i];
    if (source?.hasMessage() && source.receive()) anySettled = true;
  }
  return anySettled;
}

/** Waits without leaving this turn of the event loop, and says whether a message came. */
function linger(): boolean {
  if (doorbell[CROWDED] === 0 && polling.worthTrying()) return polling.record(poll(anyWatched));
  if (!blocking.worthTrying()) return false;
  Atomics.store(doorbell, PARENT_PARKED, 1);
  if (!anyWatched.hasMessage()) Atomics.wait(doorbell, PARENT_PARKED, 1, BLOCK_MS);
  if (!parked) Atomics.store(doorbell, PARENT_PARKED, 0);
  return blocking.record(anyWatched.hasMessage());
}

/** Asks to be woken, and says whether to leave: no, if a message came meanwhile. */
function park(): boolean {
  // The flag goes up before the last look: a worker then sees the flag, or we see its message.
  Atomics.store(doorbell, PARENT_PARKED, 1);
  if (anyWatched.hasMessage()) return false;
  if (parked) return true;
  const wait = Atomics.waitAsync(doorbell, PARENT_PARKED, 1);
  if (!wait.async) return false;
  parked = true;
  void wait.value.then(() => {
    parked = false;
    if (scheduled) return;
    scheduled = true;
    resume();
  });
  return true;
}
