// What an actor costs in time, responsiveness and memory.
import { randomBytes } from 'node:crypto';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { compile } from 'wasm-actors';
import { check, interleave, plainModule, rate, time } from '../harness.js';
import { COUNTER, MATH, withActors } from './guests.js';
import { actorCalls } from './rates.js';

/** Milliseconds for fib(32). */
export async function compute() {
  const { exports } = new WebAssembly.Instance(await plainModule(MATH), { env: { mul: Math.imul } });
  const verify = (result) => check(result, 2178309);
  return withActors(MATH, 1, ([actor]) =>
    interleave(
      {
        actor: () => time(() => actor.exports.fib(32), verify),
        baseline: () => time(() => exports.fib(32), verify),
      },
      61,
    ),
  );
}

/** Milliseconds for an image of 12 MiB. */
export function serialize() {
  const image = new Uint8Array(randomBytes(12 * 2 ** 20));
  const verify = (copy) => check(Buffer.compare(copy, image), 0);
  return withActors(COUNTER, 1, async ([actor]) => {
    await actor.deserialize(image);
    return interleave(
      {
        actor: () => time(() => actor.serialize(), verify),
        baseline: () => time(() => image.slice(), verify),
      },
      61,
    );
  });
}

/** The 99th percentile, in milliseconds, of the gap between ticks of a 1 ms timer. */
export function loopDelay() {
  return withActors(MATH, 1, ([actor]) => {
    const round = async () => {
      const gaps = monitorEventLoopDelay({ resolution: 1 });
      gaps.enable();
      // Wait for a tick before and after, or a loop that starved the timer throughout would record nothing.
      await sleep(3);
      await rate(() => actorCalls(actor), 400);
      await sleep(3);
      gaps.disable();
      return gaps.percentile(99) / 1e6;
    };
    return interleave({ actor: round }, 5);
  });
}

/** Resident megabytes and percent of a core for each idle actor. Needs a process with no warm threads. */
export async function idle() {
  const count = 16;
  const module = await compile(MATH);
  const useAndRest = async (actors) => {
    await Promise.all(actors.map(actorCalls));
    await sleep(300);
    return process.memoryUsage.rss();
  };
  // The first actor pays for what a process loads only once.
  return withActors(module, 1, async (first) => {
    const before = await useAndRest(first);
    return withActors(module, count, async (actors) => {
      const megabytes = ((await useAndRest(actors)) - before) / 1e6 / count;
      const usage = process.cpuUsage();
      const began = performance.now();
      await sleep(500);
      const { user, system } = process.cpuUsage(usage);
      const cores = (user + system) / 1000 / (performance.now() - began);
      return { megabytes, cpuPercent: (100 * cores) / count };
    });
  });
}
