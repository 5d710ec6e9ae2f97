import { fileURLToPath } from 'node:url';
import { Piscina } from 'piscina';
import { compile, pool, start } from 'wasm-actors';
import { check, interleave, rate } from '../harness.js';

const SCRIPT = new URL('pool-script.js', import.meta.url);
const ORDER = { sku: 'pear', count: 3, price: 2.5 };
const REQUESTS = 100;

const newPiscina = () =>
  new Piscina({ filename: SCRIPT.href, name: 'total', minThreads: 1, maxThreads: 1, recordTiming: false });

/** Makes one request through `total`, checks its answer, and counts it. */
async function request(total) {
  check((await total(ORDER)).total, 7.5);
  return 1;
}

/** Calls a second of a fresh pool, and of `baseline`. The calls follow each other, so the resets count too. */
async function ratesAgainst(baseline) {
  const actors = await pool(fileURLToPath(SCRIPT), { size: 2, fresh: true });
  return interleave({
    actor: () => rate(() => request(actors.exports.total)),
    baseline: () => rate(() => request(baseline)),
  }).finally(() => actors.stop());
}

/** Milliseconds for a call. The baseline's worker ends while the next one starts. */
export async function freshAgainstNewWorker() {
  const ending = [];
  const { actor, baseline } = await ratesAgainst(async (order) => {
    const piscina = newPiscina();
    const answer = await piscina.run(order);
    ending.push(piscina.destroy());
    return answer;
  });
  await Promise.all(ending);
  return { actor: 1000 / actor, baseline: 1000 / baseline };
}

export async function freshAgainstWarmWorker() {
  const piscina = newPiscina();
  return ratesAgainst((order) => piscina.run(order)).finally(() => piscina.destroy());
}

/** The resident megabytes that serving the requests adds to a process which has compiled the script. */
async function megabytesToServe(startHandles) {
  const module = await compile(fileURLToPath(SCRIPT));
  const before = process.memoryUsage.rss();
  const handles = await startHandles(module);
  await Promise.all(
    Array.from({ length: REQUESTS }, (_, i) => request(handles[i % handles.length].exports.total)),
  );
  const megabytes = (process.memoryUsage.rss() - before) / 1e6;
  await Promise.all(handles.map((handle) => handle.stop()));
  return megabytes;
}

export const megabytesOfPool = () =>
  megabytesToServe(async (module) => [await pool(module, { size: 4, fresh: true })]);

export const megabytesOfActors = () =>
  megabytesToServe((module) => Promise.all(Array.from({ length: REQUESTS }, () => start(module))));
