import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { LONGEST_TIMER_MS } from '../../protocol/waiting.js';

/** For at least so long, which may be for ever. A bare timer can fire a little early. */
export async function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  const end = performance.now() + milliseconds;
  for (let left = milliseconds; left > 0; left = end - performance.now()) {
    await setTimeout(Math.min(Math.ceil(left), LONGEST_TIMER_MS), undefined, { signal });
  }
}
