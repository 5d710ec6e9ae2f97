import { createHash } from 'node:crypto';
import { type KeyedAnswer, savedAnswers } from './records.js';

/*
 * A call's answer includes the host state. A large state is stored once, as a key record of its own, and the saved
 * answers refer to it. That record's key holds the state's hash and the record's expiry, so writing it again can
 * neither change it nor shorten its life. The key begins with a control character, which no caller's key has.
 */

/** A smaller state stays in each answer, where it costs less than another record and another read. */
export const MIN_SHARED_STATE_BYTES = 1024;

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
const PREFIX = '\x01';
const HASH_AND_EXPIRY = /^[\w-]{43}\.\d{1,16}$/;

export const hashState = (state: Uint8Array): string =>
  createHash('sha256').update(state).digest('base64url');

/**
 * The key of a state that must outlive an answer that expires at `expires`. The expiry is rounded up to about an
 * eighth of `keyMs`, so that the answers of that period share one record.
 */
export function stateKeyFor(hash: string, expires: number, keyMs: number): string {
  const period = Math.min(Math.max(Math.ceil(keyMs / 8), MINUTE_MS), DAY_MS);
  // The extra minute lets an answer that is read just before it expires still find its state.
  const rounded = Math.ceil((expires + MINUTE_MS) / period) * period;
  return `${PREFIX}${hash}.${Math.min(rounded, Number.MAX_SAFE_INTEGER)}`;
}

export const isStateKey = (key: string): boolean =>
  key.startsWith(PREFIX) && HASH_AND_EXPIRY.test(key.slice(PREFIX.length));

export const hashInStateKey = (key: string): string => key.slice(PREFIX.length, key.indexOf('.'));

/** The key record of a state. It has the form of an answer from before the first entry, so every copy takes it. */
export const stateRecord = (key: string, state: Uint8Array): KeyedAnswer => [
  key,
  Number(key.slice(key.indexOf('.') + 1)),
  savedAnswers.encode(['', state, 0]),
];
