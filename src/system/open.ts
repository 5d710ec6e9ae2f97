import { Engine } from './engine.js';
import { checkOpenOptions } from './options.js';
import { openLmdb } from './store/lmdb.js';

export async function openEngine(options: unknown): Promise<Engine> {
  const settings = checkOpenOptions(options);
  return new Engine(settings, await openLmdb(settings.store));
}
