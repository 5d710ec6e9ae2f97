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
