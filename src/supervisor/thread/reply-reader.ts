import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import {
  ANYONE,
  createWakeSignal,
  NOBODY,
  PARENT_PARKED,
  POLLER,
  poll,
  WaitBackoff,
} from '../../protocol/channel/waiting.js';
import { nextTick, setImmediate, setInterval } from '../../protocol/timers.js';

/*
 * The one reader of all workers' replies. It waits in the cheapest way that has lately paid: by polling while
 * there is a core to spare, by blocking for a moment, and otherwise asynchronously.
 */

/** Whether it has lately paid to attend to a source alone, and when it last had that. */
export class PollingScore extends WaitBackoff {
  /** Not 0, or a stream of new actors would go ahead of an old one for ever. */
  lastPrioritized = ++priorityCounter;
}

export interface ReplySource {
  /** Its place in the pump's list, or -1. */
  watchedAt: number;
  readonly thread: { readonly id: number };
  readonly pollingScore: PollingScore;
  hasMessage(): boolean;
  /** Handles the messages that have come, and says whether a promise may have settled. */
  receive(): boolean;
}

/** Replies found by polling resolve in microtasks, which would starve timers and sockets without this. */
const SLICE_MS = 1;
const BLOCK_MS = 0.25;
/** For how long a favourite is served once it is awake. The others' replies wait meanwhile. */
const PRIORITY_MS = 0.05;

export const wakeSignal = createWakeSignal();
const cores = availableParallelism();
/** The sources that owe a reply. */
const watched: ReplySource[] = [];
const anyWatched = {
  hasMessage(): boolean {
    for (let i = 0; i < watched.length; i++) if ((watched[i] as ReplySource).hasMessage()) return true;
    return false;
  },
};
const polling = new WaitBackoff();
const blocking = new WaitBackoff();
const settled = Promise.resolve();
let scheduled = false;
let parked = false;
let sliceEnd = 0;
let processRefs = 0;
let prioritySource: ReplySource | undefined;
/** 0 until the favourite has answered. */
let priorityEnd = 0;
let priorityCounter = 0;
/** `Atomics.waitAsync` does not keep Node alive. */
let keepAlive: NodeJS.Timeout | undefined;

export function watch(source: ReplySource): void {
  if (source.watchedAt < 0) {
    source.watchedAt = watched.push(source) - 1;
    updatePoller();
  }
  schedule();
}

function updatePoller(): void {
  const poller = prioritySource ? prioritySource.thread.id : watched.length >= cores ? NOBODY : ANYONE;
  if (wakeSignal[POLLER] !== poller) Atomics.store(wakeSignal, POLLER, poller);
}

export function unwatch(source: ReplySource): void {
  if (source.watchedAt < 0) return;
  const last = watched.pop() as ReplySource;
  if (last !== source) {
    watched[source.watchedAt] = last;
    last.watchedAt = source.watchedAt;
  }
  source.watchedAt = -1;
}

/** Keeps the process alive until the matching `unrefProcess`. */
export function refProcess(): void {
  processRefs++;
  schedule();
}

export function unrefProcess(): void {
  processRefs--;
  schedule();
}

/** For a thread that was ended: it may have lowered the parent's flag and never got to notify. */
export function wakeReader(): void {
  Atomics.notify(wakeSignal, PARENT_PARKED);
}

function schedule(): void {
  if (scheduled) return;
  scheduled = true;
  // A tick runs after all microtasks, so other callers get to send before the pump waits for anyone.
  if (watched.length > 1) nextTick(run);
  else void settled.then(run);
}

function resume(): void {
  sliceEnd = performance.now() + SLICE_MS;
  run();
}

function run(): void {
  // `scheduled` stays set while running, so that what is sent meanwhile needs no run of its own.
  while (watched.length > 0) {
    const now = performance.now();
    if (now > sliceEnd) {
      setImmediate(resume);
      return;
    }
    let anySettled: boolean;
    if (prioritySource && keepsPriority(prioritySource, now)) anySettled = prioritySource.receive();
    else if (!anyWatched.hasMessage() && !waitBriefly() && park()) break;
    else anySettled = sweep();
    if (!anySettled) continue;
    // Ticks that are queued from a tick run ahead of microtasks, and so ahead of the favourite's caller.
    if (prioritySource) void settled.then(runAfterMicrotasks);
    else {
      scheduled = false;
      schedule();
    }
    return;
  }
  if (prioritySource) prioritize(undefined);
  scheduled = false;
  if (processRefs > 0) {
    keepAlive ??= setInterval(() => {}, 2 ** 30);
    keepAlive.ref();
  } else keepAlive?.unref();
}

function runAfterMicrotasks(): void {
  nextTick(run);
}

function prioritize(source: ReplySource | undefined): void {
  prioritySource = source;
  priorityEnd = 0;
  updatePoller();
  if (source) source.pollingScore.lastPrioritized = ++priorityCounter;
}

/** Waits for its next message, unless its time is up or it has turned out not to be in a quick exchange. */
function keepsPriority(source: ReplySource, now: number): boolean {
  if (priorityEnd === 0 || now < priorityEnd) {
    const answered = source.watchedAt >= 0 && poll(source);
    if (priorityEnd === 0 && source.pollingScore.record(answered))
      priorityEnd = performance.now() + PRIORITY_MS;
    if (answered) return true;
  }
  prioritize(undefined);
  return false;
}

/**
 * In a crowd, waking a thread costs as much as dozens of quick calls. So sources whose callers come straight
 * back are not woken for one call each, but take turns at a run of calls, in which both sides poll.
 */
function sweep(): boolean {
  const choosing = watched.length >= cores && cores > 1;
  let next: ReplySource | undefined;
  let anySettled = false;
  // Backwards, because a source that is done leaves the list.
  for (let i = watched.length - 1; i >= 0; i--) {
    const source = watched[i];
    if (!source?.hasMessage()) continue;
    if (!choosing || !source.pollingScore.worthTrying()) anySettled = source.receive() || anySettled;
    else if (!next || source.pollingScore.lastPrioritized < next.pollingScore.lastPrioritized) next = source;
  }
  if (!next || next.watchedAt < 0 || !next.hasMessage()) return anySettled;
  prioritize(next);
  return next.receive() || anySettled;
}

/** Waits without leaving this turn of the event loop, and says whether a message came. */
function waitBriefly(): boolean {
  if (wakeSignal[POLLER] === ANYONE && polling.worthTrying()) return polling.record(poll(anyWatched));
  if (!blocking.worthTrying()) return false;
  Atomics.store(wakeSignal, PARENT_PARKED, 1);
  if (!anyWatched.hasMessage()) Atomics.wait(wakeSignal, PARENT_PARKED, 1, BLOCK_MS);
  if (!parked) Atomics.store(wakeSignal, PARENT_PARKED, 0);
  return blocking.record(anyWatched.hasMessage());
}

/** Asks to be woken, and says whether to leave: no, if a message came meanwhile. */
function park(): boolean {
  // The flag goes up before the last look: a worker then sees the flag, or we see its message.
  Atomics.store(wakeSignal, PARENT_PARKED, 1);
  if (anyWatched.hasMessage()) return false;
  if (parked) return true;
  const wait = Atomics.waitAsync(wakeSignal, PARENT_PARKED, 1);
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
