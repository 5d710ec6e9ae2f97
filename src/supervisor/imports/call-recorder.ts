import type { GlobalWrites } from '../../host/globals.js';
import type { PreparedCommand } from '../../io/prepared-command.js';
import type { ActorError } from '../../protocol/errors.js';
import type { Value } from '../../protocol/values.js';
import type { ImportCall } from '../types.js';
import type { ImportRoute } from './import-route.js';

/** What a recorder can see of a pending command. */
export interface RecordedCommand {
  readonly prepared: PreparedCommand<unknown>;
  readonly callSettings: { readonly fuel: number | undefined };
  readonly failure: ActorError | undefined;
}

/**
 * Hooks that see everything that enters a guest during a call. A durable actor uses them to record a journal,
 * or to answer from one in place of the host.
 */
export interface CallRecorder {
  /** True if the host's globals are in use. Otherwise they are neither read nor set. */
  readonly live: boolean;
  /** Where the guest's writes to the host's globals are noted, if they may have to be undone. */
  readonly globalWrites: GlobalWrites | undefined;
  /**
   * Returns the changes of globals to send ahead of the next message. `read` holds the changes that the host
   * has made.
   */
  globals(read: Value[]): Value[];
  /** Called when a host's global could not be read or set. The error is in `pending.failure`. */
  accessorFailed(pending: RecordedCommand): void;
  /** Called when a command is sent to the worker. */
  sent(pending: RecordedCommand): void;
  /** Called when the worker's reply to a command arrives. */
  replied(pending: RecordedCommand, values: readonly unknown[], error: ActorError | undefined): void;
  /** Called when the guest calls an import. Returns the route that must answer it. */
  opened(route: ImportRoute, func: number, args: readonly unknown[]): ImportRoute;
  /** Called when the guest leaves an import with `values`. Without values, the guest is unwound. */
  resumed(route: ImportRoute, values: readonly unknown[] | undefined): void;
  /** Adds fields to the `call` object that a handler receives. */
  annotate(call: ImportCall): void;
  /** Answers a function that the system gives to durable actors, with a `SystemAnswer` or a promise of one. */
  callSystem?(name: string, args: unknown[]): unknown;
}
