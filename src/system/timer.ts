import { LONGEST_TIMER_MS } from '../protocol/channel/waiting.js';
import { setTimeout } from '../protocol/timers.js';

/** Node would fire a longer timer at once. Here it waits for 24 days, which stands in for ever. */
export const timer = (action: () => void, ms: number): NodeJS.Timeout =>
  setTimeout(action, Math.min(ms, LONGEST_TIMER_MS));
