// Each export gives operations a second: { actor, baseline } and, where there is one, { limit }.
import { compile, start } from 'wasm-actors';
import { check, interleave, rate } from '../harness.js';
import { openExchange, openPiscina } from './baselines.js';
import { MATH, withActors } from './guests.js';

const BATCH = 100;
const IN_FLIGHT = 500;
const EXPONENT = 1000;
const POWER = Number(BigInt.asIntN(32, 3n ** BigInt(EXPONENT)));

// The three loops are apart so that each keeps a call site of one shape for the optimiser.
export async function actorCalls(actor) {
  for (let i = 0; i < BATCH; i++) check((await actor.call('add', [i, 1])).results[0], i + 1);
  return BATCH;
}

async function piscinaCalls(piscina) {
  for (let i = 0; i < BATCH; i++) check(await piscina.add(i, 1), i + 1);
  return BATCH;
}

async function exchangeCalls(exchange) {
  for (let i = 0; i < BATCH; i++) check(await exchange.add(i, 1), i + 1);
  return BATCH;
}

async function againstPiscina(contenders) {
  const piscina = await openPiscina();
  try {
    return await interleave({ ...contenders, baseline: () => rate(() => piscinaCalls(piscina)) });
  } finally {
    await piscina.close();
  }
}

async function againstBoth(actorBatch, exchangeBatch) {
  const exchange = await openExchange();
  try {
    return await withActors(MATH, 1, ([actor]) =>
      againstPiscina({
        actor: () => rate(() => actorBatch(actor)),
        limit: () => rate(() => exchangeBatch(exchange)),
      }),
    );
  } finally {
    await exchange.close();
  }
}

export const oneAtATime = () => againstBoth(actorCalls, exchangeCalls);

export function inFlight() {
  return againstBoth(async (actor) => {
    const calls = [];
    for (let i = 0; i < IN_FLIGHT; i++) calls.push(actor.call('add', [i, 1]));
    const answers = await Promise.all(calls);
    for (let i = 0; i < IN_FLIGHT; i++) check(answers[i].results[0], i + 1);
    return IN_FLIGHT;
  }, exchangeCalls);
}

export function importRoundTrips() {
  const onImport = (seen, { args }) => ({ results: [Math.imul(args[0], args[1])], state: seen + 1 });
  return againstBoth(
    async (actor) => {
      const { results, state } = await actor.call('pow', [3, EXPONENT], { state: 0, onImport });
      check(results[0], POWER);
      check(state, EXPONENT);
      return EXPONENT;
    },
    async (exchange) => {
      check(await exchange.pow(3, EXPONENT, Math.imul), POWER);
      return EXPONENT;
    },
  );
}

export function eightActors() {
  return withActors(MATH, 8, (actors) => {
    // Every actor must finish its share, so none can be starved to make the sum look good.
    const batch = async () => {
      const counts = await Promise.all(actors.map(actorCalls));
      return counts.reduce((sum, count) => sum + count);
    };
    return againstPiscina({ actor: () => rate(batch) });
  });
}

export function oneActor() {
  return withActors(MATH, 1, ([actor]) => againstPiscina({ actor: () => rate(() => actorCalls(actor)) }));
}

export async function startAndStop() {
  const module = await compile(MATH);
  const cycle = async () => {
    const actor = await start(module);
    check(actor.alive, true);
    await actor.stop();
    check(actor.alive, false);
    return 1;
  };
  return againstPiscina({ actor: () => rate(cycle) });
}
