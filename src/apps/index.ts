// First, because it checks that the package has not been bundled.
import '../supervisor/thread-files.js';
import { LocalNode, LocalSystem } from './local.js';
import type { OpenOptions, System } from './types.js';

export { ActorError } from '../protocol/errors.js';
export type {
  ActorDetails,
  ActorInfo,
  NamedActor,
  NamedCallOptions,
  NamedImportCall,
  NamedImportHandler,
  NodeInfo,
  SpawnOptions,
} from '../system/types.js';
export type {
  AppEvent,
  AppResponse,
  OpenOptions,
  RequestOptions,
  SensorDriver,
  Subscription,
  System,
} from './types.js';

/** Opens the named, durable actors of a store. */
export async function open<State = unknown>(options: OpenOptions<State>): Promise<System> {
  return new LocalSystem(await LocalNode.open(options));
}
