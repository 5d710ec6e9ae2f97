import { figure } from './table.js';

/** A row for `times`, which gives { actor, baseline } in milliseconds. */
export const timeRow = (work, atMost, against, times) => ({
  work,
  target: `at most ${atMost} ×`,
  async measure() {
    const { actor, baseline } = await times();
    return {
      median: `${figure(actor)} ms`,
      ratio: `${figure(actor / baseline)} × ${against} (${figure(baseline)} ms)`,
      met: actor / baseline <= atMost,
    };
  },
});

/** A row for `rates`, which gives { actor, baseline } in operations a second. */
export const rateRow = (work, atLeast, against, rates) => ({
  work,
  target: `at least ${atLeast} ×`,
  async measure() {
    const { actor, baseline, skipped } = await rates();
    if (skipped) return { skipped };
    return {
      median: `${figure(actor)}/s`,
      ratio: `${figure(actor / baseline)} × ${against} (${figure(baseline)}/s)`,
      met: actor / baseline >= atLeast,
    };
  },
});
