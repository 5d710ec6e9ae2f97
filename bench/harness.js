import { execFile, spawnSync } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * The median of each contender's figure, by name. Contenders take turns, in an order that flips every
 * round, so that the machine's drift falls on all alike. The first round only warms up.
 * `summarize` can take the place of the median.
 */
export async function interleave(contenders, rounds = 9, summarize = median) {
  const entries = Object.entries(contenders).map(([name, measure]) => ({ name, measure, figures: [] }));
  for (let round = 0; round <= rounds; round++) {
    for (const { measure, figures } of entries.reverse()) figures.push(await measure());
  }
  return Object.fromEntries(entries.map(({ name, figures }) => [name, summarize(figures.slice(1))]));
}

/** Measures operations per second over one round. `batch` runs some operations and returns how many. */
export async function rate(batch, roundMs = 100) {
  const began = performance.now();
  let done = 0;
  let elapsed = 0;
  while (elapsed < roundMs) {
    done += await batch();
    elapsed = performance.now() - began;
  }
  return (done / elapsed) * 1000;
}

/** Measures the milliseconds that `work` takes. Verifying its result is not timed. */
export async function time(work, verify) {
  const began = performance.now();
  const result = await work();
  const elapsed = performance.now() - began;
  verify(result);
  return elapsed;
}

/** Throws on a wrong result, which ends the run. It is cheap enough for a hot loop. */
export function check(actual, expected) {
  if (actual !== expected) throw new Error(`Wrong result: got ${actual}, expected ${expected}`);
}

/** The binary of a WAT file, for baselines that must not touch the library. */
export async function assemble(url) {
  const { default: loadWabt } = await import('wabt');
  const parsed = (await loadWabt()).parseWat(url.pathname, await readFile(url, 'utf8'));
  return parsed.toBinary({}).buffer;
}

export const plainModule = async (url) => new WebAssembly.Module(await assemble(url));

/** The command prefix that pins a process to `count` of our cores, or undefined without taskset. */
export function pinTo(count) {
  const { status, stdout } = spawnSync('taskset', ['-cp', String(process.pid)], { encoding: 'utf8' });
  if (status !== 0) return undefined;
  const ranges = stdout.split(':').at(-1).split(',');
  const cores = ranges.flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  });
  return ['taskset', '-c', cores.slice(0, count).join(',')];
}

/**
 * Returns the result of the export `name` of the module at `url`, called in a fresh process under the command
 * `prefix`.
 */
export async function inChild(url, name, prefix = [], given = []) {
  const child = fileURLToPath(new URL('child.js', import.meta.url));
  const [command, ...args] = [...prefix, process.execPath, child, url.href, name, JSON.stringify(given)];
  const { stdout } = await promisify(execFile)(command, args);
  return JSON.parse(stdout);
}

/** Like `inChild`, but the process is pinned to `count` cores. */
export function onCores(count, url, name, given) {
  if (availableParallelism() < count) return { skipped: `needs ${count} cores` };
  const prefix = availableParallelism() === count ? [] : pinTo(count);
  return prefix ? inChild(url, name, prefix, given) : { skipped: 'needs taskset' };
}
