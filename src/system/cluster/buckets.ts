import type { StreamInfo } from '@nats-io/jetstream';
import { nanos } from '@nats-io/nats-core';
import { ActorError } from '../../protocol/errors.js';
import { isFull, natsFailure, retryRequest } from '../store/nats/failures.js';
import type { Connection } from '../store/nats/setup/connection.js';
import { ensureStream } from '../store/nats/setup/provisioning.js';

/** Nothing here is an actor's data, so no failure is damage. */
export function asUnavailable(cause: unknown): never {
  if (isFull(cause)) throw natsFailure(cause);
  throw new ActorError('unavailable', natsFailure(cause).message, { cause });
}

/** Makes a request that is harmless to repeat. */
export const withRetries = <T>(request: () => Promise<T>): Promise<T> =>
  retryRequest(request).catch(asUnavailable);

/** Finds or makes the stream of a key-value bucket. Reads go to its leader, since a follower may be behind. */
export function openBucket(
  connection: Connection,
  part: 'nodes' | 'owners',
  { history, ttlMs = 0 }: { history: number; ttlMs?: number },
): Promise<StreamInfo> {
  const bucket = connection.nameOf(part);
  return ensureStream(connection, part, {
    name: `KV_${bucket}`,
    subjects: [`$KV.${bucket}.>`],
    num_replicas: connection.replicas,
    max_msgs_per_subject: history,
    max_age: nanos(ttlMs),
    allow_rollup_hdrs: true,
    allow_direct: false,
  }).catch(asUnavailable);
}
