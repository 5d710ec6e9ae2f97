import type { StreamInfo } from '@nats-io/jetstream';
import { nanos } from '@nats-io/nats-core';
import { ActorError } from '../../protocol/errors.js';
import { isFull, natsFailure, retryRequest } from '../store/nats/failures.js';
import type { Connection } from '../store/nats/setup/connection.js';
import { ensureStream } from '../store/nats/setup/provisioning.js';

/**
 * Rethrows a NATS failure as `unavailable`, unless the store is full. The cluster's buckets hold no actor's
 * data, so a failure there never means damage.
 */
export function asUnavailable(cause: unknown): never {
  if (isFull(cause)) throw natsFailure(cause);
  throw new ActorError('unavailable', natsFailure(cause).message, { cause });
}

/** Makes a NATS request that is harmless to repeat, and retries it after temporary failures. */
export const withRetries = <T>(request: () => Promise<T>): Promise<T> =>
  retryRequest(request).catch(asUnavailable);

/**
 * Finds or creates the stream behind a key-value bucket. Reads go to the stream's leader, since a follower
 * may be behind.
 */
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
