// Measurements of components against jco's bindings for the same component. Each gives { actor, baseline }.
import { Piscina } from 'piscina';
import { start } from 'wasm-actors';
import { check, interleave, rate } from '../harness.js';
import { withBindings } from './jco.js';

export const ECHO = new URL('../../fixtures/components/echo.wasm', import.meta.url);

const BATCH = 50;

const TEXT = 'The quick brown fox jumps over the lazy dog';
const ITEMS = Array.from({ length: 100 }, (_, at) => ({
  sku: `item-${at}`,
  count: at,
  unitPrice: at * 1.25,
  inStock: at % 2 === 0,
}));

function echoRates(name, value, verify) {
  const batchOf = (echo) => async () => {
    for (let i = 0; i < BATCH; i++) verify(await echo(value));
    return BATCH;
  };
  return withBindings(ECHO, [], async ({ href }) => {
    const actor = await start(ECHO);
    const piscina = new Piscina({ filename: href, name, minThreads: 1, maxThreads: 1, recordTiming: false });
    try {
      return await interleave({
        actor: () => rate(batchOf(actor.exports[name])),
        baseline: () => rate(batchOf((argument) => piscina.run(argument))),
      });
    } finally {
      await Promise.all([actor.stop(), piscina.destroy()]);
    }
  });
}

export const stringRates = () => echoRates('echo', TEXT, (text) => check(text, TEXT));

export const recordRates = () => echoRates('echoItems', ITEMS, (items) => check(items[99].sku, 'item-99'));
