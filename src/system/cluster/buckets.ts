import { type KV, Kvm } from '@nats-io/kv';
import type { Connection } from '../store/nats/connection.js';
import { insist, natsFailure } from '../store/nats/failures.js';

/** Makes a request that is harmless to repeat, and fails as an ActorError. */
export const ask = <T>(request: () => Promise<T>): Promise<T> =>
  insist(request).catch((error) => {
    throw natsFailure(error);
  });

/** Opens a bucket, or makes it. Reads go to its leader, since a follower may be behind. */
export function openBucket({ js, nameOf, replicas }: Connection, part: string, ttl = 0): Promise<KV> {
  return ask(() => new Kvm(js).create(nameOf(part), { history: 1, ttl, replicas, allow_direct: false }));
}
