import { clearTimeout, setTimeout } from '../../protocol/timers.js';
import type { AppState, OutboxMessage } from '../state.js';
import type { MessageRouter } from './message-router.js';

const RETRY_MS = 500;
/**
 * How long delivered messages may stay in the stored outbox before a turn is made just to remove them. It is
 * longer than most timer periods, so the app's next tick usually removes them at no extra cost.
 */
const CLEAR_MS = 1500;

/** Sends the messages in one app's committed outbox, and retries each until it is delivered. */
export class Outbox {
  readonly #name: string;
  readonly #messageRouter: MessageRouter;
  readonly #clear: () => Promise<unknown>;
  /** The serials of messages that were delivered but are still in the committed state. */
  readonly #delivered = new Set<number>();
  /** The messages not yet delivered, in order of their serials. */
  readonly #inFlight = new Map<number, OutboxMessage>();
  readonly #failed = new Set<number>();
  #committed: readonly OutboxMessage[] = [];
  #sender = '';
  #lastSerial = 0;
  #retry: NodeJS.Timeout | undefined;
  #clearing: NodeJS.Timeout | undefined;
  #stopped = false;

  /** `clear` gives the app an empty turn, in which `prune` removes the delivered messages. */
  constructor(name: string, messageRouter: MessageRouter, clear: () => Promise<unknown>) {
    this.#name = name;
    this.#messageRouter = messageRouter;
    this.#clear = clear;
  }

  /** True if the committed state still holds messages that were delivered. */
  get hasDelivered(): boolean {
    return this.#delivered.size > 0;
  }

  /**
   * Removes the delivered messages from `state`. Call it only during a turn, so that the change is committed.
   */
  prune(state: AppState): void {
    if (this.#delivered.size > 0 && state.sender === this.#sender)
      state.outbox = state.outbox.filter(({ serial }) => !this.#delivered.has(serial));
  }

  /** Takes a newly committed state, and starts sending the messages that are new in it. */
  observe({ sender, outbox }: AppState): void {
    this.#committed = outbox;
    if (sender !== this.#sender) {
      [this.#sender, this.#lastSerial] = [sender, 0];
      for (const serials of [this.#delivered, this.#inFlight, this.#failed]) serials.clear();
    }
    if (this.#delivered.size > 0) {
      const kept = new Set(outbox.map(({ serial }) => serial));
      for (const serial of this.#delivered) if (!kept.has(serial)) this.#delivered.delete(serial);
    }
    for (const message of outbox) {
      if (message.serial <= this.#lastSerial) continue;
      this.#lastSerial = message.serial;
      this.#inFlight.set(message.serial, message);
      void this.#send(message);
    }
    if (this.#delivered.size > 0) return;
    clearTimeout(this.#clearing);
    this.#clearing = undefined;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#retry);
    clearTimeout(this.#clearing);
  }

  async #send(message: OutboxMessage): Promise<void> {
    const [sender, { serial }] = [this.#sender, message];
    const floor = this.#inFlight.keys().next().value ?? serial;
    const delivered = await this.#messageRouter.deliver(this.#name, message, { sender, serial, floor }).then(
      () => true,
      () => false,
    );
    if (this.#stopped || sender !== this.#sender) return;
    if (delivered) {
      this.#inFlight.delete(serial);
      if (!this.#committed.some((each) => each.serial === serial)) return;
      this.#delivered.add(serial);
      this.#clearSoon();
    } else {
      this.#failed.add(serial);
      this.#retry ??= setTimeout(() => this.#retryFailed(), RETRY_MS);
    }
  }

  #retryFailed(): void {
    this.#retry = undefined;
    for (const message of this.#inFlight.values())
      if (this.#failed.delete(message.serial)) void this.#send(message);
  }

  #clearSoon(): void {
    const clear = async () => {
      await this.#clear();
      this.#clearing = undefined;
      if (this.#delivered.size > 0 && !this.#stopped) this.#clearSoon();
    };
    this.#clearing ??= setTimeout(clear, CLEAR_MS).unref();
  }
}
