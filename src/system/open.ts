import { ActorError } from '../protocol/errors.js';
import type { Settings } from './api/options.js';
import type { Framework, FrameworkFactory, RouterWith } from './framework.js';
import { SingleNodeRouter } from './single-node.js';
import { isNatsUrl } from './store/nats/setup/options.js';
import { openFolder } from './store/open.js';

/** Opens the store that `settings` name, and starts a node on it. Only that store's libraries are loaded. */
export async function openRouter<F extends Framework>(
  settings: Settings,
  createFramework: FrameworkFactory<F>,
): Promise<RouterWith<F>> {
  const { store, nats } = settings;
  if (isNatsUrl(store)) return (await import('./cluster/cluster.js')).joinCluster(settings, createFramework);
  if (nats) throw new ActorError('invalid_options', 'Invalid open options: nats needs a nats:// store');
  return new SingleNodeRouter(settings, await openFolder(store), createFramework);
}
