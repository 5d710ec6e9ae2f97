import type { ErrorCode } from '../../protocol/errors.js';

/** When a scheduled call is made. Without `afterMs`, `at` or `everyMs`, it is made at once. */
export interface ScheduleOptions {
  readonly afterMs?: number;
  /** A date, or milliseconds since 1970. */
  readonly at?: Date | number;
  /** Repeats the call. Without `afterMs` or `at`, the first one is made after this long. */
  readonly everyMs?: number;
  /** Replaces the sender's earlier call with this id. Default: a random one. */
  readonly id?: string;
}

/** A call that an actor has scheduled, and that has not taken effect yet. */
export interface ScheduledCall {
  readonly id: string;
  /** The actor that is called. */
  readonly actor: string;
  /** The function that is called. */
  readonly name: string;
  readonly args: unknown[];
  /** When the call is or was due, in milliseconds since 1970. */
  readonly at: number;
  readonly everyMs?: number;
  readonly status: 'pending' | 'retrying' | 'abandoned';
  /** How many attempts have failed. */
  readonly attempts: number;
  /** Why the last attempt failed. */
  readonly error?: { readonly code: ErrorCode; readonly message: string };
}
