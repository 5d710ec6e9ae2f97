import { compile, start } from 'wasm-actors';
import { COUNTER, MATH, withActors } from '../core/guests.js';
import { check, interleave, time } from '../harness.js';
import { largeModule } from '../limits/large-module.js';
import { timeRow } from '../rows.js';
import { inParallel, withFolder, withSystem } from '../system/stores.js';

const MIB = 2 ** 20;
const unchecked = () => {};

/** `cost(n)` gives the milliseconds of work of size n. */
const row = (work, usual, cost, rounds = 5) =>
  timeRow(work, 13, 'a tenth of it', () =>
    interleave({ actor: () => cost(10 * usual), baseline: () => cost(usual) }, rounds),
  );

async function startModule(megabytes) {
  const bytes = largeModule(megabytes * 1e6);
  let actor;
  const ms = await time(
    async () => {
      actor = await start(bytes);
      return actor.exports.f(0);
    },
    (result) => check(result, 0),
  );
  await actor.stop();
  return ms;
}

const moveMemory = (mebibytes) =>
  withActors(COUNTER, 2, async ([from, to]) => {
    await from.deserialize(new Uint8Array(mebibytes * MIB).fill(1));
    const ms = await time(async () => to.restore(await from.snapshot()), unchecked);
    check(await to.memory.size(), mebibytes * MIB);
    return ms;
  });

async function fillMailbox(depth) {
  const actor = await start(MATH, { limits: { mailbox: depth } });
  const fill = () => Promise.all(Array.from({ length: depth }, (_, i) => actor.exports.add(i, 1)));
  return time(fill, (sums) => check(sums.at(-1), depth)).finally(() => actor.stop());
}

/** A failed call makes the next one load the actor again, with all of its journal. */
const replay = (entries) =>
  withFolder((store) =>
    withSystem({ store, snapshotEvery: 1e9, snapshotMs: 1e9 }, async (system) => {
      const actor = await system.spawn('a', new URL('../../fixtures/account.wat', import.meta.url));
      await inParallel(entries, 100, () => actor.exports.add(1));
      await actor.exports.addAndTrap(1).catch(unchecked);
      return time(
        () => actor.exports.total(),
        (total) => check(total, entries),
      );
    }),
  );

const spawnAndCall = (count) =>
  withFolder((store) =>
    withSystem({ store, maxAwake: 4 }, async (system) => {
      const module = await compile(COUNTER);
      return time(async () => {
        await inParallel(count, 16, (i) => system.spawn(`a${i}`, module));
        await inParallel(count, 16, async (i) => check(await system.actor(`a${i}`).exports.add(i), i));
      }, unchecked);
    }),
  );

export const legend =
  'Ten times the work should take ten times as long. The target allows 30% for caches and noise.';

export const rows = [
  row('Start a module of 10 MB', 1, startModule),
  row('Snapshot and restore 640 MiB', 64, moveMemory, 3),
  row('A mailbox 1,000,000 deep', 100_000, fillMailbox),
  row('Replay a journal of 10,000 calls', 1000, replay),
  row('Spawn and wake 10,000 actors', 1000, spawnAndCall, 3),
];
