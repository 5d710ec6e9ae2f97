import { LONGEST_TIMER_MS } from '../protocol/channel/waiting.js';
import { setTimeout } from '../protocol/timers.js';

/**
 * Like `setTimeout`, but caps the delay at about 24 days, which stands in for ever. Node would fire a longer
 * timer at once.
 */
export const timer = (action: () => void, ms: number): NodeJS.Timeout =>
  setTimeout(action, Math.min(ms, LONGEST_TIMER_MS));
