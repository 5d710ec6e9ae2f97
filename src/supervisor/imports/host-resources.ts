import { HostGlobals } from '../../host/globals.js';
import { HostIo } from '../../host/io/host-io.js';
import type { ActorError } from '../../protocol/errors.js';
import { HOST_IO } from '../../protocol/messages.js';
import type { Setup } from '../../protocol/setup.js';
import type { Value } from '../../protocol/values.js';
import type { ActorConfig } from '../config.js';
import type { PendingCommand } from '../pending-command.js';
import type { ImportRoute } from './import-route.js';

function recordAccessorFailure(pending: PendingCommand, failure: ActorError): void {
  pending.failure ??= failure;
  pending.callSettings.recorder?.accessorFailed(pending);
}

/** What the parent keeps for one instance's imports: the host's globals, and its end of the seam. */
export class HostResources {
  readonly setup: Setup;
  /** Absent unless some are mutable. */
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
    // The same object tells a thread that it has this setup already.
    this.setup = globals.values.size > 0 ? { ...config.setup, globals: globals.values } : config.setup;
  }

  routeOf(func: number): ImportRoute {
    return func === HOST_IO ? this.#hostIoRoute : (this.#config.routes[func] as ImportRoute);
  }

  /** The changes of globals that the worker must hear of before it goes on with `pending`. */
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

  /** The guest has changed globals while it ran `pending`. */
  takeGlobals(changes: unknown[], pending: PendingCommand | undefined): void {
    if (pending?.callSettings.recorder?.live === false) this.globals?.note(changes as Value[]);
    else {
      const failure = this.globals?.apply(changes, pending?.callSettings.recorder?.globalWrites);
      if (pending && failure) recordAccessorFailure(pending, failure);
    }
  }

  /** Lets go of what the instance held outside, once it has ended or a snapshot has replaced it. */
  release(): void {
    this.#hostIo?.close();
    this.#hostIo = undefined;
  }
}
