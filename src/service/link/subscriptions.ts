import type { AppEvent, Subscription } from '../../apps/types.js';
import { Format } from '../../apps/wire/packet.js';
import { ActorError } from '../../protocol/errors.js';
import { EventQueue } from '../../system/messages/subscriptions.js';
import type { Subscribers } from '../subscribers.js';

/**
 * The most topics for one connection. It is small because a response may queue behind one event of each
 * topic.
 */
const MAX_TOPICS = 16;
/** The event sent when an app is installed or removed. Only the link produces it, so no app can fake it. */
const APPS_CHANGED: AppEvent = { topic: '/applets', format: Format.None, bytes: new Uint8Array() };

type Send = (event: AppEvent) => Promise<unknown>;

/** The event subscriptions of one link connection. */
export class LinkSubscriptions {
  readonly #subscribers: Subscribers;
  readonly #send: Send;
  readonly #all = new Map<string, Subscription>();
  readonly #undelivered: Subscription[] = [];

  constructor(subscribers: Subscribers, send: Send) {
    this.#subscribers = subscribers;
    this.#send = send;
  }

  /**
   * Subscribes to a topic. Its events are held until `startDelivery`, so that the response to the
   * subscription comes first.
   */
  async add(topic: string): Promise<void> {
    if (this.#all.has(topic)) return;
    if (this.#all.size >= MAX_TOPICS)
      throw new ActorError('limit_exceeded', `A connection may subscribe to ${MAX_TOPICS} topics`);
    const events =
      topic === APPS_CHANGED.topic ? new EventQueue<AppEvent>(() => {}) : await this.#subscribers.add(topic);
    this.#all.set(topic, events);
    this.#undelivered.push(events);
  }

  startDelivery(): void {
    for (const events of this.#undelivered.splice(0)) void this.#relay(events);
  }

  remove(topic: string): void {
    const events = this.#all.get(topic);
    if (events) this.#subscribers.remove(events);
    this.#all.delete(topic);
  }

  /** Tells the peer that an app was installed or removed, if it has subscribed to that. */
  notifyAppsChanged(): void {
    (this.#all.get(APPS_CHANGED.topic) as EventQueue<AppEvent> | undefined)?.push(APPS_CHANGED);
  }

  close(): void {
    for (const topic of this.#all.keys()) this.remove(topic);
  }

  async #relay(events: Subscription): Promise<void> {
    for await (const event of events) await this.#send(event);
  }
}
