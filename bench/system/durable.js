import { open as openLmdb } from 'lmdb';
import { compile } from 'wasm-actors';
import { COUNTER } from '../core/guests.js';
import { check, interleave, median, time } from '../harness.js';
import { closedLoop, withFolder, withSystem } from './stores.js';

const RECORD = Buffer.alloc(64, 1);

/** Gives a function that adds 1 to a counter and checks the answer. */
export function adder(actor) {
  let total = 0;
  return async () => {
    const expected = ++total;
    check(await actor.exports.add(1), expected);
  };
}

export async function spawnAdders(system, count) {
  const module = await compile(COUNTER);
  const adders = [];
  for (let i = 0; i < count; i++) adders.push(adder(await system.spawn(`a${i}`, module)));
  return adders;
}

export const durableCalls = (callers, actors) =>
  withFolder((store) =>
    withSystem({ store }, async (system) => {
      const adders = await spawnAdders(system, actors);
      const bare = openLmdb({ path: `${store}/bare.mdb`, encoding: 'binary', overlappingSync: false });
      let key = 0;
      const write = async () => check(await bare.put(key++, RECORD), true);
      const rates = await interleave({
        actor: () => closedLoop(Array.from({ length: callers }, (_, i) => adders[i % actors])),
        baseline: () => closedLoop(Array(callers).fill(write)),
      });
      await bare.close();
      return rates;
    }),
  );

/**
 * Measures calls that must wake their actor. Only one actor may be awake, and two are called alternately, so
 * each call also hibernates the other.
 */
export const wakeAndCall = () =>
  withFolder((store) =>
    withSystem({ store, maxAwake: 1 }, async (system) => {
      const adders = await spawnAdders(system, 2);
      async function medianOf(pick) {
        const times = [];
        for (let i = 0; i < 300; i++) times.push(await time(pick(i), () => {}));
        return median(times);
      }
      return interleave({
        actor: () => medianOf((i) => adders[i % 2]),
        baseline: () => medianOf(() => adders[0]),
      });
    }),
  );
