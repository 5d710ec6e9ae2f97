import type { PreparedCommand } from '../../io/prepared-command.js';
import { ActorError } from '../../protocol/errors.js';
import { type CommandTarget, GuestAccessor, submit } from '../access.js';
import type { ActorConfig } from '../config.js';
import { type Consumer, Mailbox } from '../mailbox.js';
import type { CallSettings, PendingCommand } from '../pending-command.js';
import type { GuestAccess } from '../types.js';
import type { HandlerSettings, ImportContext, ImportRoute } from './import-route.js';

/** An open import: the guest is suspended in it, and takes only the requests of its handler. */
export class OpenImport implements CommandTarget, ImportContext {
  readonly id: number;
  readonly outer: OpenImport | undefined;
  readonly route: ImportRoute;
  /** The request whose guest code called the import. */
  readonly caller: PendingCommand;
  readonly config: ActorConfig;
  readonly #consumer: Consumer;
  /** Made on first use, which most handlers never get to. */
  mailbox: Mailbox | undefined = undefined;
  /** What the guest gets, once the handler has ended and its requests are through. */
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

  /** The caller's handler and state. Its timeout and signal already cover all that happens here. */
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

  /** The guest is no longer in this import. */
  abandon(error: ActorError): void {
    this.outcome = error;
    this.mailbox?.failAll(error);
  }
}
