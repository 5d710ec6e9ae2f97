import * as timers from 'node:timers';
import * as promises from 'node:timers/promises';
import { fallbackPromises, fallbackTimers } from './fallback-timers.js';

/*
 * The timers that all of src/ schedules its work with. They keep real time while a test has fake timers installed,
 * as Jest, Vitest and node:test offer. Otherwise a call would wait for a clock that nobody advances.
 *
 * Node's functions are captured here at load, so fakes that come later do not reach them. If they are already
 * fakes, the fallback takes their place.
 */

/**
 * True if a timer function is Node's own. The fakes of Jest and Vitest carry a `clock`, and those of
 * node:test have another name.
 */
const isReal = (name: string, candidate: { readonly name: string }): boolean =>
  candidate.name === name && !('clock' in candidate);

const areReal = [timers, promises].every(
  (source) =>
    isReal('setTimeout', source.setTimeout) &&
    isReal('setInterval', source.setInterval) &&
    isReal('setImmediate', source.setImmediate),
);

export const { setTimeout, setInterval, setImmediate, clearTimeout, clearInterval, clearImmediate } = areReal
  ? timers
  : fallbackTimers;

/** `sleep` resolves after some milliseconds, and `nextTurn` in the next turn of the event loop. */
export const { setTimeout: sleep, setImmediate: nextTurn } = areReal ? promises : fallbackPromises;

/** Runs `callback` once the pending microtasks have run. */
export const nextTick: (callback: () => void) => void = isReal('nextTick', process.nextTick)
  ? process.nextTick
  : setImmediate;
