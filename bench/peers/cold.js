// Each function measures the milliseconds from loading its library to the first result, in a new process.
import { readFile } from 'node:fs/promises';

async function timed(firstAnswer) {
  const began = performance.now();
  const sum = await firstAnswer();
  if (sum !== 3) throw new Error(`Wrong result: got ${sum}, expected 3`);
  return performance.now() - began;
}

export const actor = (path) =>
  timed(async () => {
    const { start } = await import('wasm-actors');
    return (await start(path)).exports.add(1, 2);
  });

export const piscina = (path) =>
  timed(async () => {
    const { Piscina } = await import('piscina');
    const workerData = await WebAssembly.compile(await readFile(path));
    const filename = new URL('cold-task.js', import.meta.url).href;
    return new Piscina({ filename, workerData, minThreads: 1, maxThreads: 1, recordTiming: false }).run([
      1, 2,
    ]);
  });
