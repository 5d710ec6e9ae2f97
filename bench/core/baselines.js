import { Piscina } from 'piscina';
import { plainModule } from '../harness.js';
import { A, ADD, B, LEAVE, OP, PARENT, PARKED, POW, poll, RESULT, send, TURN, WORKER } from './exchange.js';
import { MATH } from './guests.js';

/** One thread that stays up, with the module instantiated once and no statistics kept. */
async function openPool() {
  return new Piscina({
    filename: new URL('tasks.js', import.meta.url).href,
    workerData: await plainModule(MATH),
    minThreads: 1,
    maxThreads: 1,
    atomics: 'sync',
    recordTiming: false,
  });
}

/** Baseline B: one `piscina.run` for each call. */
export async function openPiscina() {
  const pool = await openPool();
  return { add: (a, b) => pool.run([a, b]), close: () => pool.destroy() };
}

/** The upper bound: one long piscina task, with a promise for each call. */
export async function openExchange() {
  const pool = await openPool();
  const words = new Int32Array(new SharedArrayBuffer(64));
  const task = pool.run(words, { name: 'exchange' });

  async function park() {
    Atomics.store(words, PARKED + PARENT, 1);
    while (Atomics.load(words, TURN) !== PARENT) await Atomics.waitAsync(words, TURN, WORKER).value;
    Atomics.store(words, PARKED + PARENT, 0);
  }

  async function call(op, a, b, mul) {
    send(words, WORKER, op, a, b);
    for (;;) {
      if (!poll(words, PARENT)) await park();
      if (words[OP] === RESULT) return words[A];
      send(words, WORKER, RESULT, mul(words[A], words[B]), 0);
    }
  }

  return {
    add: (a, b) => call(ADD, a, b),
    pow: (base, exponent, mul) => call(POW, base, exponent, mul),
    async close() {
      send(words, WORKER, LEAVE, 0, 0);
      await task;
      await pool.destroy();
    },
  };
}
