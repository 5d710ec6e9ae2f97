import { expect, test } from 'vitest';
import { ActorError } from 'wasm-actors';
import { Stats } from '../../dist/service/stats.js';

test('the totals count calls and their failures, and nothing else', async () => {
  const stats = new Stats();
  expect(await stats.totals()).toMatchObject({ calls: 0, failures: 0, totalMs: 0 });
  const { perform } = stats.watch({
    perform: async ({ name }) => name === 'good' || Promise.reject(new ActorError('wasm_trap', 'Trapped')),
  });
  const operations = ['call', 'export', 'describe'].map((method) => ({ name: 'good', method }));
  await Promise.allSettled([...operations, { name: 'bad', method: 'call' }].map(perform));
  const totals = await stats.totals();
  expect(totals).toMatchObject({ calls: 3, failures: 1 });
  expect(totals.totalMs).toBeGreaterThan(0);
  expect(totals.buckets.at(-1)).toEqual({ ms: 10_000, calls: 3 });
});
