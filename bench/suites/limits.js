import { readFile } from 'node:fs/promises';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { start } from 'wasm-actors';
import { MATH } from '../core/guests.js';
import { check, interleave, median, time } from '../harness.js';
import { largeModule } from '../limits/large-module.js';
import { timeRow } from '../rows.js';
import { figure } from '../table.js';

const WORKLOAD = new URL('../../fixtures/workload.wasm', import.meta.url);
const limits = { fuel: Number.MAX_SAFE_INTEGER };

async function withFuel(source, name, argument, expected) {
  const [metered, plain] = await Promise.all([start(source, { limits }), start(source)]);
  const timed = (actor) => () =>
    time(
      () => actor.exports[name](argument),
      (result) => check(result, expected),
    );
  try {
    return await interleave({ actor: timed(metered), baseline: timed(plain) }, 61);
  } finally {
    await Promise.all([metered.stop(), plain.stop()]);
  }
}

async function workload() {
  const { instance } = await WebAssembly.instantiate(await readFile(WORKLOAD));
  return withFuel(WORKLOAD, 'run', 7, instance.exports.run(7));
}

/**
 * Measures the milliseconds from a module's bytes to a metered actor's first result, and the longest stall of
 * the event loop.
 */
async function startLarge(megabytes) {
  const bytes = largeModule(megabytes * 1e6);
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  // The monitor records nothing until it has ticked once.
  await sleep(5);
  const began = performance.now();
  const actor = await start(bytes, { limits });
  check(await actor.exports.f(0), 0);
  const elapsed = performance.now() - began;
  delay.disable();
  await actor.stop();
  return { elapsed, stall: delay.max / 1e6 };
}

export const legend = `Plain: the same call on an actor without fuel. The C program is fixtures/workload.c.
A start hashes and validates a new module, then rewrites and compiles it twice: plain and metered.`;

export const rows = [
  timeRow('Fuel, fib(32)', 1.5, 'plain', () => withFuel(MATH, 'fib', 32, 2178309)),
  timeRow('Fuel, a C program', 1.3, 'plain', workload),
  timeRow('Metered start, 10 MB of code', 10, '1 MB', () => {
    const timed = (megabytes) => async () => (await startLarge(megabytes)).elapsed;
    return interleave({ actor: timed(10), baseline: timed(1) }, 3);
  }),
  {
    work: 'Worst event-loop delay during that start',
    target: 'under 50 ms',
    async measure() {
      const stalls = [];
      while (stalls.length < 3) stalls.push((await startLarge(10)).stall);
      return { median: `${figure(median(stalls))} ms`, met: median(stalls) < 50 };
    },
  },
];
