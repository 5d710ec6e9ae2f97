import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiError } from '@nats-io/jetstream';
import { errors } from '@nats-io/nats-core';
import { ActorError, messageOf } from '../../../protocol/errors.js';

/** How long one request waits for its answer. */
export const REQUEST_MS = 2000;
/** For how long a request is made again. */
export const PATIENCE_MS = 4000;
const PAUSE_MS = 100;
/** JetStream has no leader just now, or the stream's servers are down. */
const PASSING_CODES = new Set([10008, 10118]);

function isNoResponders(error: unknown): boolean {
  return error instanceof errors.NoRespondersError || (error instanceof Error && isNoResponders(error.cause));
}

/** Whether NATS gave no real answer, so that a request may or may not have had its effect. */
export const isUnanswered = (error: unknown): boolean =>
  error instanceof errors.TimeoutError ||
  isNoResponders(error) ||
  (error instanceof JetStreamApiError && PASSING_CODES.has(error.code));

/** Any failure of the NATS client as an ActorError. `note` is a further sentence. */
export function natsFailure(cause: unknown, note?: string): ActorError {
  if (cause instanceof ActorError) return cause;
  const what = isUnanswered(cause)
    ? 'NATS does not answer: it is down, out of reach or without a leader'
    : `NATS failed: ${messageOf(cause)}`;
  return new ActorError('unavailable', note ? `${what}. ${note}` : what, { cause });
}

/** Makes a request, and again for a few seconds while it goes unanswered. It must be harmless to repeat. */
export async function insist<T>(request: () => Promise<T>, patienceMs = PATIENCE_MS): Promise<T> {
  const start = performance.now();
  // Twice at least, as the first failure may be the fault of this process, frozen meanwhile.
  for (let tries = 1; ; tries++) {
    try {
      return await request();
    } catch (error) {
      if (!isUnanswered(error) || (tries > 1 && performance.now() - start > patienceMs)) throw error;
      await sleep(PAUSE_MS);
    }
  }
}
