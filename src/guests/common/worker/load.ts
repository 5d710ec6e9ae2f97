import type { BuiltinFactory } from './instance.js';

/** The factories of an actor's built-ins, with their names. */
export type Factories = readonly (readonly [name: string, create: BuiltinFactory])[];

/** build.js expands this import into one for each kind's folder. */
const importWorkerPart = (name: string): Promise<{ default: BuiltinFactory }> =>
  import(`../../${name}/worker/index.js`);

/** Loads built-ins into this thread. A thread loads only those that its actors need. */
export function loadBuiltins(names: readonly string[]): Promise<Factories> {
  return Promise.all(names.map(async (name) => [name, (await importWorkerPart(name)).default] as const));
}
