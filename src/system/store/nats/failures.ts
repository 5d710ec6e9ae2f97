import { performance } from 'node:perf_hooks';
import { JetStreamApiError } from '@nats-io/jetstream';
import { errors } from '@nats-io/nats-core';
import { ActorError, messageOf } from '../../../protocol/errors.js';
import { sleep } from '../../../protocol/timers.js';

/** How long one request waits for its answer. */
export const REQUEST_MS = 2000;
/** For how long a request is retried. */
const RETRY_WINDOW_MS = 4000;
const PAUSE_MS = 100;
const CONFLICT_PAUSE_MS = 5;
/** JetStream's error codes for "no leader just now" and "the stream is offline". */
const TRANSIENT_CODES = new Set([10008, 10118]);
/**
 * The codes that mean that another write with the same message id, or to the same subject, is still being
 * replicated.
 */
const CONFLICT_CODES = new Set([10158, 10164]);
/** The codes for reaching the account's quota and the server's storage limit. */
const FULL_CODES = new Set([10002, 10023]);
const STORE_FAILED = 10077;

/** A write was refused for want of room, and was not kept. */
export class Full extends ActorError {
  constructor(why: string, options?: ErrorOptions) {
    super('unavailable', `The store is full: ${why}. Remove actors, or raise the limit in NATS`, options);
  }
}

/** A write was refused, and not kept, because others kept getting in ahead of it. */
export class Contended extends Error {}

/** An inconclusive answer, such as one from a server that is not the leader. */
export class Inconclusive extends Error {}

export const hasCode = (error: unknown, code: number): boolean =>
  error instanceof JetStreamApiError && error.code === code;

function isNoResponders(error: unknown): boolean {
  return error instanceof errors.NoRespondersError || (error instanceof Error && isNoResponders(error.cause));
}

/** Whether a write was refused because of another that was under way. It was not kept, and may be made again. */
export const isConflict = (error: unknown): boolean =>
  error instanceof Contended || (error instanceof JetStreamApiError && CONFLICT_CODES.has(error.code));

/** Whether a write was refused by a limit of the account, the server or the stream. */
export const isFull = (error: unknown): boolean =>
  error instanceof Full ||
  (error instanceof JetStreamApiError &&
    (FULL_CODES.has(error.code) ||
      (error.code === STORE_FAILED && /maximum (bytes|messages)/.test(error.message))));

/** A `catch` handler for a write that may be skipped when the store is full. */
export function unlessFull(error: unknown): undefined {
  if (!isFull(error)) throw error;
}

/** Whether NATS gave no real answer, so that a request may or may not have had its effect. */
export const isUnanswered = (error: unknown): boolean =>
  error instanceof errors.TimeoutError ||
  error instanceof Inconclusive ||
  isNoResponders(error) ||
  // A leader that has just stepped down gives no code.
  (error instanceof JetStreamApiError &&
    (error.code ? TRANSIENT_CODES.has(error.code) : error.status === 503));

/** Converts any failure of the NATS client to an ActorError. `note` is a sentence to add to the message. */
export function natsFailure(cause: unknown, note?: string): ActorError {
  if (cause instanceof ActorError) return cause;
  if (isFull(cause)) return new Full(messageOf(cause), { cause });
  const what = isUnanswered(cause)
    ? 'NATS does not answer: it is down, out of reach or without a leader'
    : `NATS failed: ${messageOf(cause)}`;
  return new ActorError('unavailable', note ? `${what}. ${note}` : what, { cause });
}

/**
 * Makes a request, and retries it for a few seconds while it goes unanswered or meets a conflict. The request
 * must be idempotent.
 */
export async function retryRequest<T>(request: () => Promise<T>): Promise<T> {
  const start = performance.now();
  // There are at least two tries, as the first may have timed out only because this process was frozen.
  for (let tries = 1; ; tries++) {
    try {
      return await request();
    } catch (error) {
      const transient = isUnanswered(error) || isConflict(error);
      if (!transient || (tries > 1 && performance.now() - start > RETRY_WINDOW_MS)) throw error;
      await sleep(isConflict(error) ? CONFLICT_PAUSE_MS : PAUSE_MS);
    }
  }
}
