import type { PreparedCommand } from '../../io/prepared-command.js';
import { ActorError } from '../../protocol/errors.js';
import { type CommandTarget, GuestAccessor, submit } from '../access.js';
import type { ActorConfig } from '../config.js';
import { type Consumer, Mailbox } from '../mailbox.js';
import type { CallSettings, PendingCommand } from '../pending-command.js';
import type { GuestAccess } from '../types.js';
import type { HandlerSettings, ImportContext, ImportRoute } from './import-route.js';

/**
 * An import call that has not been answered yet. The guest is suspended in it, and runs only the commands of
 * its handler.
 */
export class OpenImport implements CommandTarget, ImportContext {
  readonly id: number;
  readonly outer: OpenImport | undefined;
  readonly route: ImportRoute;
  /** The command whose guest code called the import. */
  readonly caller: PendingCommand;
  readonly config: ActorConfig;
  readonly #consumer: Consumer;
  /** The queue of the handler's commands. It is created on first use, since most handlers send none. */
  mailbox: Mailbox | undefined = undefined;
  /**
   * The answer for the guest, or the error. It is sent once the handler has ended and its commands have
   * finished.
   */
  outcome: readonly unknown[] | ActorError | undefined = undefined;
  #callSettings: CallSettings | undefined = undefined;

  constructor(
    id: number,
    outer: OpenImport | undefined,
    route: ImportRoute,
    caller: PendingCommand,
    config: ActorConfig,
    consumer: Consumer,
  ) {
    this.id = id;
    this.outer = outer;
    this.route = route;
    this.caller = caller;
    this.config = config;
    this.#consumer = consumer;
  }

  /**
   * The caller's settings without its timeout and signal, which already cover all that happens inside the
   * import.
   */
  get callSettings(): CallSettings {
    this.#callSettings ??= { ...this.caller.callSettings, timeoutMs: undefined, signal: undefined };
    return this.#callSettings;
  }

  get label(): string {
    return this.route.label;
  }

  get handlerSettings(): HandlerSettings {
    return this.caller.callSettings;
  }

  createAccessor(): GuestAccess {
    return new GuestAccessor(this);
  }

  run<T>(prepared: PreparedCommand<T>, fuel: number | undefined): Promise<T> {
    return submit(this, prepared, fuel === undefined ? this.callSettings : { ...this.callSettings, fuel });
  }

  submit(pending: PendingCommand): void {
    if (this.outcome) {
      throw new ActorError(
        'stopped',
        `This call.actor has expired, because the import ${this.route.label} has ended. Use the actor itself`,
      );
    }
    if (!this.mailbox) {
      this.mailbox = new Mailbox(this.config.mailbox);
      this.mailbox.consumer = this.#consumer;
    }
    this.mailbox.add(pending);
  }

  /** Fails the handler's commands, because the guest is no longer in this import. */
  abandon(error: ActorError): void {
    this.outcome = error;
    this.mailbox?.failAll(error);
  }
}
