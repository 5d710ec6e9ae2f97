import { ActorError } from '../protocol/errors.js';
import type { Settings } from './api/options.js';
import { LocalExecutor } from './local-executor.js';
import { type Router, SingleNodeRouter } from './router.js';
import { isNatsUrl } from './store/nats/setup/options.js';
import { openFolder } from './store/open.js';

/** Each store's libraries are loaded only if it is the one. `equip` sees the venue before any operation does. */
export async function openRouter(settings: Settings, equip: (router: Router) => void): Promise<Router> {
  const { store, nats } = settings;
  if (isNatsUrl(store)) return (await import('./cluster/cluster.js')).joinCluster(settings, equip);
  if (nats) throw new ActorError('invalid_options', 'Invalid open options: nats needs a nats:// store');
  const router = new SingleNodeRouter(new LocalExecutor(settings, await openFolder(store)));
  equip(router);
  return router;
}
