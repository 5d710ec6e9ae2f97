import { compile } from 'wasm-actors';
import { check, interleave, median, time } from '../harness.js';
import { spawnAdders } from './durable.js';
import { closedLoop, withFolder, withSystem } from './stores.js';

const CART = `export default class Cart {
  items = new Map();
  put(item) { this.items.set(item.sku, item.count); return { items: this.items.size }; }
}`;

export async function spawnCarts(system, count) {
  const module = await compile({ script: CART });
  const callers = [];
  for (let i = 0; i < count; i++) {
    const cart = await system.spawn(`a${i}`, module);
    callers.push(async () => check((await cart.exports.put({ sku: 'pear', count: 2 })).items, 1));
  }
  return callers;
}

/** The rates of durable calls with the default history, and with none. */
export function callRates(callers, actors, spawn = spawnAdders) {
  const inSystem = (options, use) =>
    withFolder((store) =>
      withSystem({ store, ...options }, async (system) => {
        const calls = await spawn(system, actors);
        return use(() => closedLoop(Array.from({ length: callers }, (_, i) => calls[i % actors])));
      }),
    );
  return inSystem({}, (actor) =>
    inSystem({ historyCalls: 0 }, (baseline) => interleave({ actor, baseline })),
  );
}

const SOURCES = 4;

/**
 * The time of a fork, and of a call that wakes the same actor. The actors take turns on one thread, so that each comes
 * from the store.
 */
export const forkTimes = (guest) =>
  withFolder((store) =>
    withSystem({ store, maxAwake: 1 }, async (system) => {
      const spawn = await guest();
      const actors = [];
      for (let i = 0; i < SOURCES; i++) actors.push(await spawn(system, `a${i}`));
      async function medianOf(work, after) {
        const times = [];
        for (let i = 0; i < 2 * SOURCES; i++) {
          times.push(
            await time(
              () => work(i % SOURCES),
              () => {},
            ),
          );
          await after?.();
        }
        return median(times);
      }
      async function checkAndRemoveFork() {
        check((await system.actor('fork').exports.add()) > 0, true);
        await system.remove('fork');
      }
      return interleave(
        {
          actor: () => medianOf((i) => system.fork(`a${i}`, 'fork'), checkAndRemoveFork),
          baseline: () => medianOf((i) => actors[i].call()),
        },
        5,
      );
    }),
  );
