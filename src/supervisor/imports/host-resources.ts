import { HostGlobals } from '../../host/globals.js';
import { HostIo } from '../../host/io/host-io.js';
import type { ActorError } from '../../protocol/errors.js';
import { HOST_IO, NAMED_IMPORT } from '../../protocol/messages.js';
import type { Setup } from '../../protocol/setup.js';
import type { Value } from '../../protocol/values.js';
import type { ActorConfig } from '../config.js';
import type { PendingCommand } from '../pending-command.js';
import type { ImportRoute } from './import-route.js';
import type { NamedRouter } from './routes.js';

function recordAccessorFailure(pending: PendingCommand, failure: ActorError): void {
  pending.failure ??= failure;
  pending.callSettings.recorder?.accessorFailed(pending);
}

/** The resources that the parent keeps for one instance's imports: the host's globals and the host I/O. */
export class HostResources {
  readonly setup: Setup;
  /** The imported globals. This is `undefined` unless some of them are mutable. */
  readonly globals: HostGlobals | undefined;
  readonly #config: ActorConfig;
  #hostIo: HostIo | undefined;
  readonly #hostIoRoute: ImportRoute = {
    label: "the guest's input and output",
    effect: true,
    ask: (_, pending) => {
      this.#hostIo ??= new HostIo(this.#config.grants);
      return this.#hostIo.answer(pending);
    },
    accept: (answer) => answer as unknown[],
  };

  constructor(config: ActorConfig) {
    const globals = new HostGlobals(config.bindings);
    this.#config = config;
    this.globals = globals.mutable.size > 0 ? globals : undefined;
    // Reusing the config's object lets a thread recognise a setup that it already has.
    this.setup = globals.values.size > 0 ? { ...config.setup, globals: globals.values } : config.setup;
  }

  routeOf(func: number, args: readonly unknown[]): ImportRoute {
    if (func === NAMED_IMPORT) return (this.#config.namedRouter as NamedRouter)(args);
    return func === HOST_IO ? this.#hostIoRoute : (this.#config.routes[func] as ImportRoute);
  }

  /** Returns the host's changes of globals, which the worker must receive before it continues `pending`. */
  giveGlobals(pending: PendingCommand): Value[] {
    const { recorder } = pending.callSettings;
    const globals = this.globals as HostGlobals;
    try {
      if (!recorder) return globals.takeChanges();
      return globals.note(recorder.globals(recorder.live ? globals.takeChanges() : []));
    } catch (error) {
      recordAccessorFailure(pending, error as ActorError);
      return [];
    }
  }

  /** Applies the changes that the guest made to imported globals while it ran `pending`. */
  takeGlobals(changes: unknown[], pending: PendingCommand | undefined): void {
    if (pending?.callSettings.recorder?.live === false) this.globals?.note(changes as Value[]);
    else {
      const failure = this.globals?.apply(changes, pending?.callSettings.recorder?.globalWrites);
      if (pending && failure) recordAccessorFailure(pending, failure);
    }
  }

  /**
   * Closes the instance's files and ends its waits. Called when the instance ends or a snapshot replaces it.
   */
  release(): void {
    this.#hostIo?.close();
    this.#hostIo = undefined;
  }
}
