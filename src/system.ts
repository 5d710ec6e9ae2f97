// First, because it checks that the package has not been bundled.
import './supervisor/thread-files.js';
import { LocalNode, LocalSystem } from './apps/local.js';
import type { OpenOptions, System } from './apps/types.js';
import type { Value } from './protocol/values.js';
import type { NotInferred } from './supervisor/types.js';

export type {
  AppEvent,
  AppResponse,
  OpenOptions,
  RequestOptions,
  SensorDriver,
  Subscription,
  System,
} from './apps/types.js';
export { ActorError } from './protocol/errors.js';
export type {
  ActorDetails,
  ActorInfo,
  HistoryEntry,
  NamedActor,
  NamedCallOptions,
  NamedImportCall,
  NamedImportHandler,
  NodeInfo,
  SpawnOptions,
} from './system/api/types.js';
export type { ScheduledCall, ScheduleOptions } from './system/messages/types.js';

/** Opens the named, durable actors of a store. */
export async function open<State = unknown, V = Value>(
  options: OpenOptions<State, NotInferred<V>>,
): Promise<System> {
  return new LocalSystem(await LocalNode.open(options));
}
