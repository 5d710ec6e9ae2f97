import { ActorError, show } from '../../protocol/errors.js';
import { clearTimeout } from '../../protocol/timers.js';
import { checkName, notFound } from '../../system/api/names.js';
import type { OperationExecutor, Ticket } from '../../system/operation.js';
import { timer } from '../../system/timer.js';
import { LIMITS } from '../limits.js';
import { newToken, type OutboxMessage, type Requester } from '../state.js';
import { Action, OUTSIDE_ID, packRequest, type RequestPacket, unpackRequest } from '../wire/packet.js';
import { errorResponse, Status, statusOf } from '../wire/status.js';
import type { Directory } from './directory.js';
import type { EventOrigin, Subscriptions } from './subscriptions.js';

/** The failures after which the same message may well get through. */
export const isRetryable = ({ code }: ActorError): boolean => code === 'unavailable' || code === 'stopped';

export interface MessageRouterDeps {
  readonly router: OperationExecutor;
  readonly directory: Directory;
  readonly subscriptions: Subscriptions;
  broadcast(kind: 'event' | 'response', ...values: unknown[]): void;
  report(error: ActorError, name: string): void;
}

/** Takes requests, responses and events to whom they are for, on any node. */
export class MessageRouter {
  readonly #deps: MessageRouterDeps;
  /** The callers outside that wait for a response, by token. */
  readonly #requesters = new Map<string, (response: Uint8Array) => void>();
  /** By app: the bytes of the events that it has yet to handle. */
  readonly #unread = new Map<string, number>();

  constructor(deps: MessageRouterDeps) {
    this.#deps = deps;
  }

  /** Rejects if it must be tried again. Receivers that have had it know it by its ticket. */
  async deliver(from: string, { packet, to }: OutboxMessage, ticket: Ticket): Promise<void> {
    if (to) return this.#respond(to, packet, ticket);
    const request = unpackRequest(packet);
    if (request.action === Action.EVENT) {
      const outcomes = await Promise.allSettled(
        this.publish(request, ticket, [from, ticket.sender, ticket.serial]),
      );
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
      return;
    }
    if (/^\/?(applet|event)([/?]|$)/.test(request.url) && !this.#deps.directory.route(request.url))
      return this.#respond(
        { app: from },
        errorResponse(Status.Forbidden, `Only the host may use ${show(request.url)}`, request),
        ticket,
      );
    try {
      await this.#sendRequest(request, { app: from }, LIMITS.responseMs, ticket);
    } catch (thrown) {
      const error = thrown as ActorError;
      if (isRetryable(error)) throw error;
      if (error.code !== 'aborted')
        await this.#respond({ app: from }, errorResponse(statusOf(error), error.message, request), ticket);
    }
  }

  /** Gives a promise for each app that subscribes. */
  publish(event: RequestPacket, ticket?: Ticket, origin?: EventOrigin): Promise<void>[] {
    const { directory, subscriptions, broadcast } = this.#deps;
    const packet = packRequest(event);
    subscriptions.emit(event, origin);
    broadcast('event', packet, origin);
    return directory.subscribers(event.url).map((name) => this.#deliverEvent(name, packet, ticket));
  }

  /** From outside. Always gives a packed response. */
  request(request: RequestPacket, timeoutMs: number): Promise<Uint8Array> {
    const token = newToken();
    return new Promise((resolve) => {
      const end = (response: Uint8Array) => {
        clearTimeout(expiry);
        this.#requesters.delete(token);
        resolve(response);
      };
      const expiry = timer(
        () => end(errorResponse(Status.Timeout, `No response came in ${timeoutMs} ms`, request)),
        timeoutMs,
      );
      this.#requesters.set(token, end);
      this.#sendRequest(request, { token }, timeoutMs).then(
        (response) => response && end(response as Uint8Array),
        (error: ActorError) => end(errorResponse(statusOf(error), error.message, request, error.code)),
      );
    });
  }

  /** Says whether the caller was waiting on this node. */
  resolveRequest(token: string, response: Uint8Array): boolean {
    const end = this.#requesters.get(token);
    end?.(response);
    return end !== undefined;
  }

  close(): void {
    for (const end of this.#requesters.values())
      end(
        errorResponse(Status.Unavailable, 'The system is closed', { mid: 0, sender: OUTSIDE_ID }, 'stopped'),
      );
  }

  async #sendRequest(
    request: RequestPacket,
    asker: Requester,
    timeoutMs: number,
    ticket?: Ticket,
  ): Promise<unknown> {
    const { directory, router, report } = this.#deps;
    const route = directory.route(request.url);
    if (!route) throw new ActorError('not_found', `No app has registered ${show(request.url)}`);
    try {
      checkName(route.name);
    } catch {
      throw notFound(route.name);
    }
    const args = [packRequest({ ...request, url: route.url }), asker, timeoutMs];
    return router
      .perform({ name: route.name, method: 'app.request', args, ticket })
      .catch((error: ActorError) => {
        if (isAppFailure(error)) report(error, route.name);
        throw error;
      });
  }

  async #respond(to: Requester, packet: Uint8Array, ticket: Ticket): Promise<void> {
    if ('app' in to) await this.#deliverToApp(to.app, 'app.response', packet, ticket);
    else if (!this.resolveRequest(to.token, packet)) this.#deps.broadcast('response', to.token, packet);
  }

  /** An event stays in its sender's outbox until it is handled, which a slow subscriber must not fill. */
  async #deliverEvent(name: string, event: Uint8Array, ticket: Ticket | undefined): Promise<void> {
    const unread = (this.#unread.get(name) ?? 0) + event.length;
    if (unread > LIMITS.unreadBytes) return this.#countDropped(name);
    this.#unread.set(name, unread);
    try {
      await this.#deliverToApp(name, 'app.event', event, ticket);
    } finally {
      const left = (this.#unread.get(name) ?? 0) - event.length;
      if (left > 0) this.#unread.set(name, left);
      else this.#unread.delete(name);
    }
  }

  async #countDropped(name: string): Promise<void> {
    await this.#deps.router.perform({ name, method: 'app.dropped', args: [] }).catch(() => {});
  }

  /** What the receiver makes of it is no concern of the sender's. */
  async #deliverToApp(
    name: string,
    method: string,
    packet: Uint8Array,
    ticket: Ticket | undefined,
  ): Promise<void> {
    const { router, report } = this.#deps;
    await router.perform({ name, method, args: [packet], ticket }).catch(async (error: ActorError) => {
      if (isRetryable(error)) throw error;
      if (error.code === 'mailbox_full') await this.#countDropped(name);
      if (!isAppFailure(error)) return;
      report(error, name);
      // The rollback has also undone the note that it had this ticket.
      if (ticket) await router.perform({ name, method: 'app.skip', args: [], ticket }).catch(() => {});
    });
  }
}

/** `aborted` is what a receiver says to a ticket that it has had and forgotten. */
export const isAppFailure = (error: ActorError): boolean =>
  !isRetryable(error) && !['not_found', 'mailbox_full', 'aborted'].includes(error.code);
