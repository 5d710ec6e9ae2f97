import { openVenue } from '../system/open.js';
import { checkOpenOptions } from '../system/options.js';
import { SystemHandle } from '../system/system.js';
import type { OpenOptions, System } from '../system/types.js';

export { ActorError } from '../protocol/errors.js';
export type {
  ActorDetails,
  ActorInfo,
  NamedActor,
  NamedCallOptions,
  NamedImportCall,
  NamedImportHandler,
  OpenOptions,
  SpawnOptions,
  System,
} from '../system/types.js';

/** Opens the named, durable actors of a store. */
export async function open<State = unknown>(options: OpenOptions<State>): Promise<System> {
  return new SystemHandle(await openVenue(checkOpenOptions(options), () => {}));
}
