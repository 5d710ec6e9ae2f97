import { onTestFinished } from 'vitest';
import { pool } from 'wasm-actors';
import { deferred } from '../../support.js';

/** Starts a pool that is stopped when the current test ends. */
export async function poolForTest(source, options) {
  const started = await pool(source, options);
  onTestFinished(() => started.stop());
  return started;
}

/** A handler that holds each `ask(n)` until `release(n)`. `seen` lists the numbers in order of arrival. */
export function holdingHandler() {
  const gates = new Map();
  const gateOf = (n) => gates.get(n) ?? gates.set(n, deferred()).get(n);
  const seen = [];
  return {
    seen,
    release: (n) => gateOf(n).resolve(),
    async onImport(_, { args: [n] }) {
      seen.push(n);
      await gateOf(n).promise;
      return { results: [n] };
    },
  };
}
