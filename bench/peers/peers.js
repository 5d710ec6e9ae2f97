// The alternatives that a Node user might pick, each running the `add` of fixtures/math.wat.
import { Worker } from 'node:worker_threads';
import createPlugin from '@extism/extism';
import { wrap } from 'comlink';
import nodeEndpoint from 'comlink/dist/umd/node-adapter.js';
import { MATH } from '../core/guests.js';
import { assemble, plainModule } from '../harness.js';

/** A plain instance in a plain worker. */
export async function openComlink() {
  const worker = new Worker(new URL('comlink-worker.js', import.meta.url), {
    workerData: await plainModule(MATH),
  });
  const { add, fib } = wrap(nodeEndpoint(worker));
  return { add, fib, close: () => worker.terminate() };
}

export async function openExtism() {
  const functions = { 'extism:host/user': { mul: (_, a, b) => Math.imul(a, b) } };
  const data = await assemble(new URL('extism.wat', import.meta.url));
  const plugin = await createPlugin({ wasm: [{ data }] }, { runInWorker: true, functions });
  const call = async (name, a, b) =>
    (await plugin.call(name, new Uint8Array(Int32Array.of(a, b).buffer))).getInt32(0, true);
  return {
    add: (a, b) => call('add', a, b),
    pow: (base, exponent) => call('pow', base, exponent),
    // The plugin keeps every call's input and output until it is reset.
    reset: () => plugin.reset(),
    close: () => plugin.close(),
  };
}
