import type { OpenedSnapshot } from '../../io/snapshot/format.js';
import { boot } from '../boot.js';
import type { ActorConfig } from '../config.js';
import type { CallSettings } from '../pending-command.js';
import type { WorkerSession } from '../thread/session.js';
import { moduleStartOf } from './module-start.js';

/**
 * Creates the instance of a plain or supervised actor: from `snapshot`, or else anew. If the module's kind constructs
 * its actors, a new one starts from the image that they share.
 */
export async function startInstance(
  config: ActorConfig,
  callSettings: CallSettings,
  snapshot?: Uint8Array | OpenedSnapshot,
): Promise<WorkerSession> {
  if (snapshot || !config.kind?.constructsActors) return boot(config, callSettings, snapshot);
  const { image, initialized } = await moduleStartOf(config, callSettings.signal);
  return boot(config, callSettings, initialized ? image : undefined);
}
