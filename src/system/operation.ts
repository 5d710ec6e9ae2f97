import type { ActorInfo, ListOptions } from './api/types.js';

/** Numbers one node's attempts to forward, so that a repeat is known without a key that must be kept for a day. */
export interface Ticket {
  readonly sender: string;
  readonly serial: number;
  /** The sender waits for no serial below this one any more. */
  readonly floor: number;
}

/** Anything asked of one actor, as data: it means the same here, over HTTP and on another node. */
export interface Operation {
  readonly name: string;
  readonly method: string;
  readonly args: readonly unknown[];
  readonly key?: string | undefined;
  readonly ticket?: Ticket | undefined;
  readonly context?: unknown;
  readonly timeoutMs?: number | undefined;
  readonly fuel?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** A handler on another node waits for it, holding a thread, so it must not wait for one itself. */
  readonly fromHandler?: boolean | undefined;
  /** No caller made it, so it is no sign that the actor will be needed again soon. */
  readonly background?: boolean;
}

/** The methods that make an actor, and those that may change whether there is one. */
export const MAKING = ['spawn', 'import'];
export const MAKING_OR_REMOVING = [...MAKING, 'remove'];

/** What stands behind a `System`: this process, a cluster or a server. No method throws: it rejects. */
export interface OperationExecutor {
  /** Operations on one name take their turns in the order given. */
  perform(operation: Operation): Promise<unknown>;
  list(options: ListOptions): Promise<ActorInfo[]>;
  close(): Promise<void>;
}
