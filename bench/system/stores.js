import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Gives `use` a folder that is removed afterwards. Set TMPDIR to choose the disk. */
export async function withFolder(use) {
  const folder = await mkdtemp(join(tmpdir(), 'wasm-actors-'));
  try {
    return await use(folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export async function withSystem(options, use) {
  const { open } = await import('wasm-actors/system');
  const system = await open(options);
  try {
    return await use(system);
  } finally {
    await system.close();
  }
}

/** Runs `work(0)` to `work(count - 1)`, `width` at a time. */
export async function inParallel(count, width, work) {
  let next = 0;
  const worker = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, worker));
}

/** Measures operations per second while each of `callers` repeats its operation for one round. */
export async function closedLoop(callers, roundMs = 300) {
  const began = performance.now();
  let done = 0;
  await Promise.all(
    callers.map(async (operation) => {
      for (; performance.now() < began + roundMs; done++) await operation();
    }),
  );
  return (done / (performance.now() - began)) * 1000;
}
