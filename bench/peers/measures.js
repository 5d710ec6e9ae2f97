import { start } from 'wasm-actors';
import { openExchange, openPiscina } from '../core/baselines.js';
import { COUNTER, MATH, withActors } from '../core/guests.js';
import {
  actorCalls,
  actorImports,
  againstPiscina,
  exchangeCalls,
  exchangeImports,
  piscinaCalls,
} from '../core/rates.js';
import { check, interleave, rate, time } from '../harness.js';
import { openComlink, openExtism } from './peers.js';

const BATCH = 100;

async function peerCalls(peer) {
  for (let i = 0; i < BATCH; i++) check(await peer.add(i, 1), i + 1);
  await peer.reset?.();
  return BATCH;
}

async function extismImports(extism) {
  check(await extism.pow(3, 19), 3 ** 19);
  await extism.reset();
  return 19;
}

async function withPeers(use) {
  const [actor, limit, piscina, comlink, extism] = [
    await start(MATH),
    await openExchange(),
    await openPiscina(),
    await openComlink(),
    await openExtism(),
  ];
  try {
    return await use({ actor, limit, piscina, comlink, extism });
  } finally {
    await Promise.all([actor.stop(), ...[limit, piscina, comlink, extism].map((peer) => peer.close())]);
  }
}

/** Measures each contender's calls per second, with one call at a time. */
export const callRates = () =>
  withPeers(({ actor, limit, piscina, comlink, extism }) =>
    interleave(
      {
        actor: () => rate(() => actorCalls(actor)),
        limit: () => rate(() => exchangeCalls(limit)),
        piscina: () => rate(() => piscinaCalls(piscina)),
        comlink: () => rate(() => peerCalls(comlink)),
        extism: () => rate(() => peerCalls(extism)),
      },
      15,
    ),
  );

/** Neither piscina nor comlink can answer an import on the parent. */
export const importRates = () =>
  withPeers(({ actor, limit, extism }) =>
    interleave(
      {
        actor: () => rate(() => actorImports(actor)),
        limit: () => rate(() => exchangeImports(limit)),
        extism: () => rate(() => extismImports(extism)),
      },
      15,
    ),
  );

/** Measures the speed-up of two over one, for actors and for plain workers. */
export async function speedUps() {
  const workers = [await openComlink(), await openComlink()];
  const fib = (...all) =>
    time(
      () => Promise.all(all.map((each) => each.fib(35))),
      (results) => check(results.at(-1), 9227465),
    );
  const ms = await withActors(MATH, 2, ([{ exports: a }, { exports: b }]) =>
    interleave(
      {
        one: () => fib(a),
        two: () => fib(a, b),
        oneWorker: () => fib(workers[0]),
        twoWorkers: () => fib(...workers),
      },
      21,
    ),
  );
  await Promise.all(workers.map((worker) => worker.close()));
  return { actor: (2 * ms.one) / ms.two, workers: (2 * ms.oneWorker) / ms.twoWorkers };
}

export const smallTransfers = (kind) =>
  withActors(COUNTER, 1, async ([{ memory }]) => {
    const bytes = new Uint8Array(64).fill(7);
    await memory.write(0, bytes);
    async function reads() {
      for (let i = 0; i < BATCH; i++) check((await memory.read(0, 64))[63], 7);
      return BATCH;
    }
    async function writes() {
      bytes[63]++;
      for (let i = 0; i < BATCH; i++) await memory.write(i * 64, bytes);
      check((await memory.read(BATCH * 64 - 1, 1))[0], bytes[63]);
      return BATCH;
    }
    return againstPiscina({ actor: () => rate(kind === 'read' ? reads : writes) });
  });
