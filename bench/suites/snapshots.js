import { randomFillSync } from 'node:crypto';
import { start } from 'wasm-actors';
import { COUNTER, withActors } from '../core/guests.js';
import { check, inChild, interleave, time } from '../harness.js';
import { timeRow } from '../rows.js';
import { figure } from '../table.js';

const MIB = 2 ** 20;

async function fill(actor, mebibytes) {
  await actor.deserialize(new Uint8Array(mebibytes * MIB));
  const chunk = randomFillSync(new Uint8Array(MIB));
  for (let i = 0; i < mebibytes; i++) await actor.memory.write(i * MIB, chunk);
}

const againstSerialize = (mebibytes, work) => () =>
  withActors(COUNTER, 1, async ([actor]) => {
    await fill(actor, mebibytes);
    const snapshot = await actor.snapshot();
    const serialize = () =>
      time(
        () => actor.serialize(),
        (image) => check(image.length, mebibytes * MIB),
      );
    return interleave({ actor: () => work(actor, snapshot), baseline: serialize }, mebibytes > 12 ? 11 : 61);
  });

const take = (actor, snapshot) =>
  time(
    () => actor.snapshot(),
    (taken) => check(Buffer.compare(taken, snapshot), 0),
  );

async function restore(actor, snapshot) {
  const before = await actor.exports.add(1);
  const ms = await time(
    () => actor.restore(snapshot),
    () => {},
  );
  check(await actor.exports.add(0), (before - 1) | 0);
  return ms;
}

async function startFrom(actor, snapshot) {
  let copy;
  const ms = await time(
    () => start(actor.module, { snapshot }),
    (started) => {
      copy = started;
    },
  );
  check(await copy.exports.add(0), await actor.exports.add(0));
  await copy.stop();
  return ms;
}

/**
 * Measures the rise in peak resident memory, as a multiple of the guest's used memory. It needs a fresh
 * process.
 */
export const peaks = () =>
  withActors(COUNTER, 1, async ([actor]) => {
    const peak = () => process.resourceUsage().maxRSS / 1024 / 256;
    await actor.restore(await actor.snapshot());
    await fill(actor, 256);
    const before = peak();
    const snapshot = await actor.snapshot();
    const taken = peak();
    await actor.restore(snapshot);
    return { taking: taken - before, restoring: peak() - taken };
  });

export const legend = `The memory is full of random bytes. A copy is the used memory, with 5% allowed for the rest of the process.`;

export const rows = [
  ...[12, 120].flatMap((size) => [
    timeRow(`snapshot, ${size} MiB`, 2, 'serialize', againstSerialize(size, take)),
    timeRow(`restore, ${size} MiB`, 2, 'serialize', againstSerialize(size, restore)),
    timeRow(`start from a snapshot, ${size} MiB`, 2, 'serialize', againstSerialize(size, startFrom)),
  ]),
  {
    work: 'Extra memory to take and to restore, 256 MiB',
    target: 'one copy',
    async measure() {
      const { taking, restoring } = await inChild(new URL(import.meta.url), 'peaks');
      return {
        median: `${figure(taking)} and ${figure(restoring)} copies`,
        met: Math.max(taking, restoring) <= 1.05,
      };
    },
  },
];
