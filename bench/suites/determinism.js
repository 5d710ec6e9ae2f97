import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { start } from 'wasm-actors';
import { open } from 'wasm-actors/system';
import { check, interleave, time } from '../harness.js';
import { largeFloatModule } from '../limits/large-module.js';
import { timeRow } from '../rows.js';

const KERNELS = new URL('../../fixtures/kernels.wasm', import.meta.url);

async function withSystem(use) {
  const store = await mkdtemp(join(tmpdir(), 'wasm-actors-bench-'));
  const system = await open({ store });
  try {
    return await use(system);
  } finally {
    await system.close();
    await rm(store, { recursive: true });
  }
}

/** A kernel does the same work in every round, so whatever a round takes beyond the fastest is disturbance. */
const fastest = (times) => Math.min(...times);

const kernel = (name, argument) => () =>
  withSystem(async (system) => {
    const [durable, plain] = await Promise.all([system.spawn('kernels', KERNELS), start(KERNELS)]);
    try {
      // The engine swaps in optimised code only between calls.
      const expected = await plain.exports[name](argument);
      await durable.exports[name](argument);
      const timed = (actor) => () =>
        time(
          () => actor.exports[name](argument),
          (result) => check(result, expected),
        );
      return await interleave({ actor: timed(durable), baseline: timed(plain) }, 31, fastest);
    } finally {
      await plain.stop();
    }
  });

const largeSpawn = () =>
  withSystem((system) => {
    let serial = 0;
    const timed = (megabytes) => () => {
      const bytes = largeFloatModule(megabytes * 1e6);
      return time(
        async () => (await system.spawn(`large-${serial++}`, bytes)).exports.f(0),
        (result) => check(result, 0),
      );
    };
    return interleave({ actor: timed(10), baseline: timed(1) }, 3);
  });

export const legend = `One call of a kernel in fixtures/kernels.c (clang -O2) on a durable actor, its flush included.
Plain: the same call on an actor from start(), whose NaNs are left as the engine makes them.
A kernel's time is that of its fastest round, not the median.`;

export const rows = [
  timeRow('Integers: Collatz', 1.05, 'plain', kernel('collatz', 300_000)),
  timeRow('Mandelbrot', 1.3, 'plain', kernel('mandelbrot', 700)),
  timeRow('N-body', 1.3, 'plain', kernel('nbody', 1_000_000)),
  timeRow('Matrix product, by dot products', 1.3, 'plain', kernel('multiplyByDots', 150)),
  timeRow('Matrix product, by rows', 1.3, 'plain', kernel('multiplyByRows', 150)),
  timeRow('SIMD polynomial', 1.3, 'plain', kernel('polynomial', 100_000)),
  timeRow('SIMD saxpy', 1.3, 'plain', kernel('saxpy', 300_000)),
  timeRow('Spawn 10 MB of float code', 12, '1 MB', largeSpawn),
];
