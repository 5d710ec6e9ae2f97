const LONGEST_MS = 2 ** 31 - 1;

/** Node would fire a longer timer at once. Here it waits for 24 days, which stands in for ever. */
export const timer = (action: () => void, ms: number): NodeJS.Timeout =>
  setTimeout(action, Math.min(ms, LONGEST_MS));
