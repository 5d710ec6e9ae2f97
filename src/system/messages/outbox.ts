import type { ActorError } from '../../protocol/errors.js';
import { clearTimeout } from '../../protocol/timers.js';
import { asActorError } from '../../supervisor/pending-command.js';
import { timer } from '../timer.js';

/**
 * How long a delivered message may stay in its sender's stored state before a turn is made just to remove it. It is
 * longer than most timer periods, so the sender's next turn usually removes it at no extra cost.
 */
export const CLEAR_MS = 1500;

/** True for temporary failures, after which the same message should be sent again. */
export const isRetryable = ({ code }: ActorError): boolean => code === 'unavailable' || code === 'stopped';

/** How the owner of an outbox sends its messages, and what it does when an attempt has ended. */
export interface Delivery<Message> {
  /** Makes one attempt. No message to this receiver with a serial below `floor` will be sent again. */
  send(message: Message, floor: number): Promise<unknown>;
  delivered(message: Message): void;
  /** Returns how long to wait for the next attempt, or `undefined` to make none. */
  failed(message: Message, error: ActorError): number | undefined;
}

/** The messages for one receiver by serial, in ascending order, each with the timer of its next attempt. */
type Unsettled = Map<number, NodeJS.Timeout | undefined>;

/**
 * Sends one actor's committed messages, and sends each again until it is delivered. A message that fails holds back
 * no other. It serves scheduled calls and the messages of apps, whose receivers recognise a repeat by its `Ticket`.
 */
export class Outbox<Message> {
  readonly #delivery: Delivery<Message>;
  readonly #byReceiver = new Map<string, Unsettled>();

  constructor(delivery: Delivery<Message>) {
    this.#delivery = delivery;
  }

  /** Starts to send a message, at once unless `delayMs` is given. Serials must ascend. */
  add(receiver: string, serial: number, message: Message, delayMs = 0): void {
    const unsettled: Unsettled = this.#byReceiver.get(receiver) ?? new Map();
    this.#byReceiver.set(receiver, unsettled);
    const attempt = () =>
      this.#delivery.send(message, unsettled.keys().next().value ?? serial).then(
        () => {
          if (!unsettled.has(serial)) return;
          this.remove(receiver, serial);
          this.#delivery.delivered(message);
        },
        (error) => {
          if (!unsettled.has(serial)) return;
          const pauseMs = this.#delivery.failed(message, asActorError(error));
          if (pauseMs !== undefined) unsettled.set(serial, timer(attempt, pauseMs));
        },
      );
    unsettled.set(serial, delayMs > 0 ? timer(attempt, delayMs) : undefined);
    if (delayMs <= 0) void attempt();
  }

  /** Makes no more attempts at a message, and lets the floor pass it. */
  remove(receiver: string, serial: number): void {
    const unsettled = this.#byReceiver.get(receiver);
    clearTimeout(unsettled?.get(serial));
    if (unsettled?.delete(serial) && unsettled.size === 0) this.#byReceiver.delete(receiver);
  }

  /** Cancels the attempts that are waiting. Their messages still hold the floor. */
  pause(): void {
    for (const unsettled of this.#byReceiver.values())
      for (const retry of unsettled.values()) clearTimeout(retry);
  }

  clear(): void {
    for (const [receiver, unsettled] of this.#byReceiver)
      for (const serial of unsettled.keys()) this.remove(receiver, serial);
  }
}
