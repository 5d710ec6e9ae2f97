import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiError } from '@nats-io/jetstream';
import { errors } from '@nats-io/nats-core';
import { ActorError, messageOf } from '../../../protocol/errors.js';

/** How long one request waits for its answer. */
export const REQUEST_MS = 2000;
/** For how long a request is made again. */
const PATIENCE_MS = 4000;
const PAUSE_MS = 100;
/** No leader just now; the stream is offline; the same message id, or the same subject, is still being written. */
const PASSING_CODES = new Set([10008, 10118, 10158, 10164]);

/** An answer that settles nothing, such as one from a server that is not the leader. */
export class Unsettled extends Error {}

export const hasCode = (error: unknown, code: number): boolean =>
  error instanceof JetStreamApiError && error.code === code;

function isNoResponders(error: unknown): boolean {
  return error instanceof errors.NoRespondersError || (error instanceof Error && isNoResponders(error.cause));
}

/** Whether NATS gave no real answer, so that a request may or may not have had its effect. */
export const isUnanswered = (error: unknown): boolean =>
  error instanceof errors.TimeoutError ||
  error instanceof Unsettled ||
  isNoResponders(error) ||
  // A leader that has just stepped down gives no code.
  (error instanceof JetStreamApiError && (error.code ? PASSING_CODES.has(error.code) : error.status === 503));

/** Any failure of the NATS client as an ActorError. `note` is a further sentence. */
export function natsFailure(cause: unknown, note?: string): ActorError {
  if (cause instanceof ActorError) return cause;
  const what = isUnanswered(cause)
    ? 'NATS does not answer: it is down, out of reach or without a leader'
    : `NATS failed: ${messageOf(cause)}`;
  return new ActorError('unavailable', note ? `${what}. ${note}` : what, { cause });
}

/** Makes a request, and again for a few seconds while it goes unanswered. It must be harmless to repeat. */
export async function insist<T>(request: () => Promise<T>): Promise<T> {
  const start = performance.now();
  // Twice at least, as the first failure may be the fault of this process, frozen meanwhile.
  for (let tries = 1; ; tries++) {
    try {
      return await request();
    } catch (error) {
      if (!isUnanswered(error) || (tries > 1 && performance.now() - start > PATIENCE_MS)) throw error;
      await sleep(PAUSE_MS);
    }
  }
}
