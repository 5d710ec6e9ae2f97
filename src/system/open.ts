import { ActorError } from '../protocol/errors.js';
import { Engine } from './engine.js';
import type { Settings } from './options.js';
import { isNatsUrl } from './store/nats/options.js';
import { openFolder } from './store/open.js';
import { Lone, type Venue } from './venue.js';

/** Each store's libraries are loaded only if it is the one. `equip` sees the venue before any operation does. */
export async function openVenue(settings: Settings, equip: (venue: Venue) => void): Promise<Venue> {
  const { store, nats } = settings;
  if (isNatsUrl(store)) return (await import('./cluster/cluster.js')).joinCluster(settings, equip);
  if (nats) throw new ActorError('invalid_options', 'Invalid open options: nats needs a nats:// store');
  const venue = new Lone(new Engine(settings, await openFolder(store)));
  equip(venue);
  return venue;
}
