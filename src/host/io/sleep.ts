import { performance } from 'node:perf_hooks';
import { LONGEST_TIMER_MS } from '../../protocol/channel/waiting.js';
import { sleep as delay } from '../../protocol/timers.js';

/**
 * Sleeps for at least `milliseconds`, which may be infinite. This loops because a timer can fire a little
 * early.
 */
export async function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  const end = performance.now() + milliseconds;
  for (let left = milliseconds; left > 0; left = end - performance.now()) {
    await delay(Math.min(Math.ceil(left), LONGEST_TIMER_MS), undefined, { signal });
  }
}
