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

/** Sees all that enters a guest under one set of terms: to record it, or to stand in for the outside. */
export interface CallRecorder {
  /** Whether the host's globals are in use. If not, they are neither read nor set. */
  readonly live: boolean;
  /** Where the guest's writes to the host's globals are noted, if they may have to be undone. */
  readonly globalWrites: GlobalWrites | undefined;
  /** Gives the changes of globals that go ahead of the next message. `read` are the host's. */
  globals(read: Value[]): Value[];
  /** A host's global could not be read or set, and `pending` has that for its failure. */
  accessorFailed(pending: RecordedCommand): void;
  sent(pending: RecordedCommand): void;
  replied(pending: RecordedCommand, values: readonly unknown[], error: ActorError | undefined): void;
  /** The guest has called an import. Gives the route that answers it. */
  opened(route: ImportRoute, func: number, args: readonly unknown[]): ImportRoute;
  /** The guest goes on with these values, or is unwound. */
  resumed(route: ImportRoute, values: readonly unknown[] | undefined): void;
  /** Adds to what a handler is told. */
  annotate(call: ImportCall): void;
}
