import type { Subscription, System } from '../apps/types.js';
import { ActorError } from '../protocol/errors.js';

/**
 * Tracks the subscriptions of remote clients. It limits their number, and counts the events that they have
 * dropped.
 */
export class Subscribers {
  readonly #system: System;
  readonly #limit: number;
  readonly #live = new Set<Subscription>();
  #count = 0;
  #droppedByEnded = 0;

  constructor(system: System, limit: number) {
    this.#system = system;
    this.#limit = limit;
  }

  get count(): number {
    return this.#count;
  }

  get dropped(): number {
    return [...this.#live].reduce((sum, { dropped }) => sum + dropped, this.#droppedByEnded);
  }

  /** Creates a subscription, which counts against the limit until it is passed to `remove`. */
  async add(topic: string | undefined): Promise<Subscription> {
    if (this.#count >= this.#limit)
      throw new ActorError(
        'unavailable',
        `The server has ${this.#limit} subscribers, the limit. Try again later`,
      );
    this.#count++;
    const subscription = await this.#system.subscribe(topic).catch((error) => {
      this.#count--;
      throw error;
    });
    this.#live.add(subscription);
    return subscription;
  }

  remove(subscription: Subscription): void {
    subscription.close();
    if (!this.#live.delete(subscription)) return;
    this.#count--;
    this.#droppedByEnded += subscription.dropped;
  }
}
