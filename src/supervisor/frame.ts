import { ActorError } from '../protocol/errors.js';
import type { Scope } from './access.js';
import type { Blueprint } from './blueprint.js';
import { type Consumer, Mailbox } from './mailbox.js';
import type { Request, Terms } from './request.js';
import type { Route } from './routes.js';

/** An open import: the guest is suspended in it, and takes only the requests of its handler. */
export class Frame implements Scope {
  readonly id: number;
  readonly outer: Frame | undefined;
  readonly route: Route;
  /** The request whose guest code called the import. */
  readonly caller: Request;
  readonly subject: Blueprint;
  readonly #consumer: Consumer;
  /** Made on first use, which most handlers never get to. */
  mailbox: Mailbox | undefined = undefined;
  /** What the guest gets, once the handler has ended and its requests are through. */
  outcome: readonly unknown[] | ActorError | undefined = undefined;
  #terms: Terms | undefined = undefined;

  constructor(
    id: number,
    outer: Frame | undefined,
    route: Route,
    caller: Request,
    subject: Blueprint,
    consumer: Consumer,
  ) {
    this.id = id;
    this.outer = outer;
    this.route = route;
    this.caller = caller;
    this.subject = subject;
    this.#consumer = consumer;
  }

  /** The caller's handler and state. Its timeout and signal already cover all that happens here. */
  get terms(): Terms {
    this.#terms ??= { ...this.caller.terms, timeoutMs: undefined, signal: undefined };
    return this.#terms;
  }

  submit(request: Request): void {
    if (this.outcome) {
      throw new ActorError(
        'stopped',
        `This call.actor has expired, because the import ${this.route.label} has ended. Use the actor itself`,
      );
    }
    if (!this.mailbox) {
      this.mailbox = new Mailbox(this.subject.mailbox);
      this.mailbox.consumer = this.#consumer;
    }
    this.mailbox.add(request);
  }

  /** The guest is no longer in this import. */
  abandon(error: ActorError): void {
    this.outcome = error;
    this.mailbox?.failAll(error);
  }
}
