import { freshAgainstNewWorker, freshAgainstWarmWorker } from '../core/pools.js';
import { inChild } from '../harness.js';
import { rateRow, timeRow } from '../rows.js';
import { figure } from '../table.js';

export const legend = `A script without dependencies takes a small object and gives one, one call at a time. The pool has two actors.
Piscina runs the same file. It isolates calls as a fresh pool does only with a new worker for each, and a warm one shares all.`;

const MEASURES = new URL('../core/pools.js', import.meta.url);

export const rows = [
  timeRow('A fresh pool call', 0.1, 'piscina with a new worker', freshAgainstNewWorker),
  rateRow('Fresh pool calls', 0.1, 'a warm piscina.run', freshAgainstWarmWorker),
  {
    work: 'Memory for 100 concurrent requests, in a fresh pool of 4',
    target: 'at most 0.1 ×',
    async measure() {
      const pooled = await inChild(MEASURES, 'megabytesOfPool');
      const separate = await inChild(MEASURES, 'megabytesOfActors');
      return {
        median: `${figure(pooled)} MB`,
        ratio: `${figure(pooled / separate)} × 100 actors (${figure(separate)} MB)`,
        met: pooled / separate <= 0.1,
      };
    },
  },
];
