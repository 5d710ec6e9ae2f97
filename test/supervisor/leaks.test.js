import { expect, test } from 'vitest';
import { scriptOutput } from '../support.js';
import { asking } from './guests.js';

/** Runs `round` to warm up, then again, and reports what the second run left behind. */
const growthOf = (setup, round) =>
  scriptOutput(
    `const { compile } = await import('wasm-actors');
    let threads = 0;
    process.on('worker', (worker) => { threads++; worker.once('exit', () => threads--); });
    const module = await compile(input);
    ${setup}
    const measure = async () => {
      ${round}
      for (let i = 0; i < 3; i++) { gc(); await new Promise((resolve) => setTimeout(resolve, 10)); }
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      return heapUsed + arrayBuffers;
    };
    const before = await measure();
    console.log(JSON.stringify({ bytes: (await measure()) - before, threads }));`,
    { input: asking, flags: ['--expose-gc'] },
  );

test('import calls leave nothing behind', async () => {
  const { bytes } = await growthOf(
    'const actor = await start(module, { onImport: async () => ({ results: [1] }) });',
    'await actor.exports.sum(30_000);',
  );
  expect(bytes).toBeLessThan(1e6);
});

test('start and stop leave nothing behind, whether the actor was idle or in a handler', async () => {
  const { bytes, threads } = await growthOf(
    'const { signal } = new AbortController();',
    `for (let i = 0; i < 200; i++) {
      const actor = await start(module, { state: new Array(10_000).fill(i) });
      if (i % 50) await actor.call('echo', [i], { signal, timeoutMs: 1e6 });
      else await actor.call('ask', [i], { signal, onImport: () => actor.stop() }).catch(() => {});
      await actor.stop();
    }`,
  );
  expect(bytes).toBeLessThan(4e6);
  expect(threads).toBeLessThan(5);
});

test('nested calls with a timeout leave nothing behind', async () => {
  const { bytes } = await growthOf(
    `const onImport = (_, call) => call.actor.call('echo', [1], { timeoutMs: 60_000 });
    const actor = await start(module, { onImport });`,
    'await actor.exports.sum(10_000);',
  );
  expect(bytes).toBeLessThan(1e6);
});
