import { readFileSync } from 'node:fs';
import { compile } from 'wasm-actors';
import { COUNTER } from '../core/guests.js';
import { check, inChild, interleave } from '../harness.js';
import { inParallel, withFolder, withSystem } from './stores.js';

const IDLE_MS = 1000;
/** A wait longer than the time for which idle threads stay warm. */
const SETTLE_MS = IDLE_MS + 5000;

const anonymousMb = () =>
  Number(/RssAnon:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]) / 1024;

/**
 * Measures memory in the process that spawned and called all the actors, without forcing a garbage
 * collection.
 */
export const populate = (store, count) =>
  withSystem({ store, idleMs: IDLE_MS }, async (system) => {
    const module = await compile(COUNTER);
    const began = performance.now();
    await inParallel(count, 64, async (i) =>
      check(await (await system.spawn(`a${i}`, module)).exports.add(i), i),
    );
    const seconds = (performance.now() - began) / 1000;
    const busyMb = anonymousMb();
    await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
    return { seconds, busyMb, hibernatingMb: anonymousMb() };
  });

export async function openAndCall(store, i) {
  await import('wasm-actors/system');
  const began = performance.now();
  return withSystem({ store }, async (system) => {
    check(await system.actor(`a${i}`).exports.add(0), i);
    return performance.now() - began;
  });
}

async function measure() {
  const here = new URL(import.meta.url);
  return withFolder(async (folder) => {
    const [small, large] = [`${folder}/small`, `${folder}/large`];
    await inChild(here, 'populate', [], [small, 10_000]);
    const memory = await inChild(here, 'populate', [], [large, 100_000]);
    const opening = await interleave({
      actor: () => inChild(here, 'openAndCall', [], [large, 77_777]),
      baseline: () => inChild(here, 'openAndCall', [], [small, 7777]),
    });
    return { memory, opening };
  });
}

let measured;
/** Two rows share this measurement, because it takes minutes. */
export function manyActors() {
  measured ??= measure();
  return measured;
}
