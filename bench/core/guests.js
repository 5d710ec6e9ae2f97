import { start } from 'wasm-actors';

export const MATH = new URL('../../fixtures/math.wat', import.meta.url);
export const COUNTER = new URL('../../fixtures/counter.wat', import.meta.url);

/** Gives `work` that many actors, and stops them after it. */
export async function withActors(source, count, work) {
  const actors = await Promise.all(Array.from({ length: count }, () => start(source)));
  try {
    return await work(actors);
  } finally {
    await Promise.all(actors.map((actor) => actor.stop()));
  }
}
