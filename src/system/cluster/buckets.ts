import { type KV, Kvm } from '@nats-io/kv';
import { ActorError } from '../../protocol/errors.js';
import type { Connection } from '../store/nats/connection.js';
import { insist, natsFailure } from '../store/nats/failures.js';

/** Nothing here is an actor's data, so no failure is damage. */
export function asUnavailable(cause: unknown): never {
  throw new ActorError('unavailable', natsFailure(cause).message, { cause });
}

/** Makes a request that is harmless to repeat. */
export const ask = <T>(request: () => Promise<T>): Promise<T> => insist(request).catch(asUnavailable);

/** Opens a bucket, or makes it. Reads go to its leader, since a follower may be behind. */
export function openBucket({ js, nameOf, replicas }: Connection, part: string, ttl = 0): Promise<KV> {
  return ask(() => new Kvm(js).create(nameOf(part), { history: 1, ttl, replicas, allow_direct: false }));
}
