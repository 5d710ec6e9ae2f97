// Measurements of scripts. Those against a baseline give { actor, baseline }.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { Piscina } from 'piscina';
import { compile, start } from 'wasm-actors';
import { check, interleave, median, rate, time } from '../harness.js';
import { withFolder, withSystem } from '../system/stores.js';

export const PLAIN = new URL('plain.js', import.meta.url);
export const WITH_ZOD = new URL('with-zod.js', import.meta.url);

const BATCH = 100;
const STARTS = 20;
const DURABLE_ACTORS = 100;

const lineOf = (count) => ({ sku: 'pear', count, unit: 2.5 });

const openPiscina = ({ href }) =>
  new Piscina({ filename: href, name: 'price', minThreads: 1, maxThreads: 1, recordTiming: false });

async function prices(price) {
  for (let i = 0; i < BATCH; i++) check((await price(lineOf(i))).total, i * 2.5);
  return BATCH;
}

export async function callRates() {
  const actor = await start(PLAIN);
  const piscina = openPiscina(PLAIN);
  try {
    return await interleave({
      actor: () => rate(() => prices(actor.exports.price)),
      baseline: () => rate(() => prices((line) => piscina.run(line))),
    });
  } finally {
    await Promise.all([actor.stop(), piscina.destroy()]);
  }
}

/** The time until a new actor, or a new piscina, has given its first answer. Stopping is not timed. */
export async function startTimes(file) {
  const module = await compile(file);
  const verify = ({ total }) => check(total, 5);
  async function startActor() {
    let actor;
    const ms = await time(async () => {
      actor = await start(module);
      return actor.exports.price(lineOf(2));
    }, verify);
    await actor.stop();
    return ms;
  }
  return interleave({
    async actor() {
      const times = [];
      while (times.length < STARTS) times.push(await startActor());
      return median(times);
    },
    async baseline() {
      let piscina;
      const ms = await time(() => {
        piscina = openPiscina(file);
        return piscina.run(lineOf(2));
      }, verify);
      await piscina.destroy();
      return ms;
    },
  });
}

/** The time of one function of plain.js, in an actor and on Node's own thread. */
export async function computeTimes(name, argument) {
  const actor = await start(PLAIN);
  const inNode = await import(PLAIN);
  const expected = inNode[name](argument);
  const timeIn = (functions) => () =>
    time(
      () => functions[name](argument),
      (result) => check(result, expected),
    );
  try {
    return await interleave({ actor: timeIn(actor.exports), baseline: timeIn(inNode) }, 5);
  } finally {
    await actor.stop();
  }
}

/** How much a store folder grows for each further actor that has had ten calls and has hibernated. */
export async function diskBytesPerActor(file) {
  const module = await compile(file);
  async function sizeAfterAdding(store, prefix, count) {
    await withSystem({ store, maxAwake: 4 }, async (system) => {
      for (let i = 0; i < count; i++) {
        const actor = await system.spawn(`${prefix}${i}`, module);
        for (let calls = 1; calls <= 10; calls++) check(await actor.exports.add('pear'), calls);
      }
    });
    return statSync(join(store, 'actors.mdb')).size;
  }
  return withFolder(async (store) => {
    const first = await sizeAfterAdding(store, 'first', 1);
    return ((await sizeAfterAdding(store, 'more', DURABLE_ACTORS)) - first) / DURABLE_ACTORS;
  });
}
