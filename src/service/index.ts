// This import comes first, because it checks that the package has not been bundled.
import '../supervisor/thread-files.js';
import type { Value } from '../protocol/values.js';
import type { NotInferred } from '../supervisor/types.js';
import { Client } from './client/system.js';
import { Transport } from './client/transport.js';
import type { ConnectOptions, RemoteSystem, ServeOptions, Service } from './types.js';

export { ActorError } from '../protocol/errors.js';
export type { ConnectOptions, RemoteSystem, ServeOptions, Service };

/** Opens a store and serves its actors over HTTP. Resolves once it listens. */
export async function serve<State = unknown, V = Value>(
  options: ServeOptions<State, NotInferred<V>>,
): Promise<Service> {
  // A program that only connects loads neither the web framework nor the store.
  const { startService } = await import('./service.js');
  return startService(options);
}

/**
 * Returns a client for a server's system. Nothing is sent until it is used, and `close` ends only this
 * client.
 */
export function connect(url: string | URL, options?: ConnectOptions): RemoteSystem {
  return new Client(new Transport(url, options));
}
