import { performance } from 'node:perf_hooks';
import { LONGEST_TIMER_MS } from '../../protocol/channel/waiting.js';
import { sleep as delay } from '../../protocol/timers.js';

/** For at least so long, which may be for ever. A bare timer can fire a little early. */
export async function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  const end = performance.now() + milliseconds;
  for (let left = milliseconds; left > 0; left = end - performance.now()) {
    await delay(Math.min(Math.ceil(left), LONGEST_TIMER_MS), undefined, { signal });
  }
}
