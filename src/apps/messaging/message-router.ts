import { ActorError, show } from '../../protocol/errors.js';
import { clearTimeout } from '../../protocol/timers.js';
import { checkName, notFound } from '../../system/api/names.js';
import { isRetryable } from '../../system/messages/outbox.js';
import type { EventOrigin, Subscriptions } from '../../system/messages/subscriptions.js';
import type { OperationTarget, Ticket } from '../../system/operation.js';
import { timer } from '../../system/timer.js';
import { LIMITS } from '../limits.js';
import { newToken, type OutboxMessage, type Requester } from '../state.js';
import type { AppEvent } from '../types.js';
import { Action, OUTSIDE_ID, packRequest, type RequestPacket, unpackRequest } from '../wire/packet.js';
import { errorResponse, Status, statusOf } from '../wire/status.js';
import type { Directory } from './directory.js';
import { emitPacket } from './messages.js';

export interface MessageRouterDeps {
  readonly router: OperationTarget;
  readonly directory: Directory;
  readonly subscriptions: Subscriptions<AppEvent>;
  /** Sends an event or a response to the other nodes of the cluster. */
  broadcast(kind: 'event' | 'response', ...values: unknown[]): void;
  report(error: ActorError, name: string): void;
}

/** Delivers requests, responses and events to their receivers, on any node. */
export class MessageRouter {
  readonly #deps: MessageRouterDeps;
  /** The external callers that are waiting for a response, by token. */
  readonly #requesters = new Map<string, (response: Uint8Array) => void>();
  /** For each app, the total size of the events that it has not handled yet. */
  readonly #unread = new Map<string, number>();

  constructor(deps: MessageRouterDeps) {
    this.#deps = deps;
  }

  /**
   * Delivers one message from an app's outbox. Rejects if delivery must be retried. A receiver that has
   * already handled the message recognises the retry by its ticket.
   */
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

  /** Publishes an event to all subscribers. Returns one delivery promise for each subscribed app. */
  publish(event: RequestPacket, ticket?: Ticket, origin?: EventOrigin): Promise<void>[] {
    const { directory, subscriptions, broadcast } = this.#deps;
    const packet = packRequest(event);
    emitPacket(subscriptions, event, origin);
    broadcast('event', packet, origin);
    return directory.subscribers(event.url).map((name) => this.#deliverEvent(name, packet, ticket));
  }

  /** Sends a request from an external caller. It always resolves to a packed response, also on failure. */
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

  /**
   * Passes a response to the external caller with this token. Returns false if that caller is not waiting on
   * this node.
   */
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
    const packet = packRequest({ ...request, url: route.url });
    return router
      .perform({ name: route.name, method: 'app.request', args: [packet, asker, timeoutMs], ticket })
      .catch((error: ActorError) => {
        if (isAppFailure(error)) report(error, route.name);
        throw error;
      });
  }

  async #respond(to: Requester, packet: Uint8Array, ticket: Ticket): Promise<void> {
    if ('app' in to) await this.#deliverToApp(to.app, 'app.response', packet, ticket);
    else if (!this.resolveRequest(to.token, packet)) this.#deps.broadcast('response', to.token, packet);
  }

  /**
   * Delivers an event to one app, or drops it if that app is too far behind. An event stays in its sender's
   * outbox until it is handled, so a slow subscriber could otherwise fill that outbox.
   */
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

  /**
   * Runs the receiver's callback for a message. Only retryable failures reject: a failure in the receiver is
   * reported, and does not concern the sender.
   */
  async #deliverToApp(
    name: string,
    method: 'app.response' | 'app.event',
    packet: Uint8Array,
    ticket: Ticket | undefined,
  ): Promise<void> {
    const { router, report } = this.#deps;
    await router.perform({ name, method, args: [packet], ticket }).catch(async (error: ActorError) => {
      if (isRetryable(error)) throw error;
      if (error.code === 'mailbox_full') await this.#countDropped(name);
      if (!isAppFailure(error)) return;
      report(error, name);
      // The rollback also undid the record of this ticket, so record it again without the callback.
      if (ticket) await router.perform({ name, method: 'app.skip', args: [], ticket }).catch(() => {});
    });
  }
}

/**
 * True if the app itself caused the failure. `aborted` does not count: a receiver gives it for a ticket that
 * it has already handled and whose result it no longer has.
 */
export const isAppFailure = (error: ActorError): boolean =>
  !isRetryable(error) && !['not_found', 'mailbox_full', 'aborted'].includes(error.code);
