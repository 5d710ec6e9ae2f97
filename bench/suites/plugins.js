import { readFile } from 'node:fs/promises';
import createPlugin from '@extism/extism';
import { Piscina } from 'piscina';
import { start } from 'wasm-actors';
import { check, interleave, rate } from '../harness.js';
import { rateRow } from '../rows.js';

const EXTISM = new URL('../../fixtures/extism.wasm', import.meta.url);
const RUST = new URL('../../fixtures/plugin.wasm', import.meta.url);
const USER = 'extism:host/user';
const BATCH = 20;
const decoder = new TextDecoder();

/** Measures how often a second `call` gives `expected`, one call at a time. */
const rateOf = (call, expected) => () =>
  rate(async () => {
    for (let i = 0; i < BATCH; i++) check(await call(), expected);
    return BATCH;
  });

async function extismRates(name, input, expected) {
  const actor = await start(EXTISM, {
    builtins: ['extism'],
    imports: { [USER]: { lookup: (key) => `${key}: 9.50` } },
  });
  const lookup = (context, key) => context.store(`${context.read(key).text()}: 9.50`);
  const sdk = await createPlugin(
    { wasm: [{ data: await readFile(EXTISM) }] },
    { runInWorker: true, useWasi: true, functions: { [USER]: { lookup, scale: () => 0n } } },
  );
  const sdkCall = async () => (await sdk.call(name, input)).text();
  try {
    return await interleave({
      actor: rateOf(async () => decoder.decode(await actor.exports[name](input)), expected),
      // The SDK keeps every call's blocks until it is reset.
      baseline: () =>
        rate(async () => {
          for (let i = 0; i < BATCH; i++) check(await sdkCall(), expected);
          await sdk.reset();
          return BATCH;
        }),
    });
  } finally {
    await Promise.all([actor.stop(), sdk.close()]);
  }
}

async function ccallRates() {
  const text = 'pear '.repeat(205).slice(0, 1024);
  const actor = await start(RUST);
  const piscina = new Piscina({
    filename: new URL('../peers/ccall-task.js', import.meta.url).href,
    workerData: await WebAssembly.compile(await readFile(RUST)),
    minThreads: 1,
    maxThreads: 1,
    atomics: 'sync',
    recordTiming: false,
  });
  try {
    return await interleave({
      actor: rateOf(() => actor.ccall('upper', 'utf8', ['utf8'], [text], { free: true }), text.toUpperCase()),
      baseline: rateOf(() => piscina.run(text), text.toUpperCase()),
    });
  } finally {
    await Promise.all([actor.stop(), piscina.destroy()]);
  }
}

export const legend = `Extism is its JavaScript SDK with runInWorker, on the same plug-in, and is reset after every ${BATCH} calls.
piscina.run calls the same wasm function, and copies the string in and out by hand.`;

export const rows = [
  rateRow('An Extism call', 5, 'Extism', () => extismRates('count_vowels', 'Hello, World!', '3')),
  rateRow('An Extism call with a host function', 5, 'Extism', () => extismRates('ask', 'pear', 'pear: 9.50')),
  rateRow('A 1 KB string through ccall', 5, 'piscina.run', ccallRates),
];
