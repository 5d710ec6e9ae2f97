import { clearTimeout, setTimeout } from '../../protocol/timers.js';
import { CLEAR_MS, Outbox } from '../../system/messages/outbox.js';
import type { AppState, OutboxMessage } from '../state.js';
import type { MessageRouter } from './message-router.js';

const RETRY_MS = 500;

/** Feeds the system's `Outbox` from one app's committed state, and removes from that state what is delivered. */
export class AppOutbox {
  readonly #outbox: Outbox<OutboxMessage>;
  readonly #clear: () => Promise<unknown>;
  /** The serials of messages that were delivered but are still in the committed state. */
  readonly #delivered = new Set<number>();
  #committed: readonly OutboxMessage[] = [];
  #sender = '';
  #lastSerial = 0;
  #clearing: NodeJS.Timeout | undefined;
  #stopped = false;

  /** `clear` gives the app an empty turn, in which `prune` removes the delivered messages. */
  constructor(name: string, messageRouter: MessageRouter, clear: () => Promise<unknown>) {
    this.#outbox = new Outbox({
      send: (message, floor) =>
        messageRouter.deliver(name, message, { sender: this.#sender, serial: message.serial, floor }),
      delivered: (message) => this.#noteDelivered(message),
      failed: () => (this.#stopped ? undefined : RETRY_MS),
    });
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
      this.#delivered.clear();
      this.#outbox.clear();
    }
    if (this.#delivered.size > 0) {
      const kept = new Set(outbox.map(({ serial }) => serial));
      for (const serial of this.#delivered) if (!kept.has(serial)) this.#delivered.delete(serial);
    }
    for (const message of outbox) {
      if (message.serial <= this.#lastSerial) continue;
      this.#lastSerial = message.serial;
      // The receiver is found only when the message is sent, so all share one floor.
      this.#outbox.add('', message.serial, message);
    }
    if (this.#delivered.size > 0) return;
    clearTimeout(this.#clearing);
    this.#clearing = undefined;
  }

  stop(): void {
    this.#stopped = true;
    this.#outbox.pause();
    clearTimeout(this.#clearing);
  }

  #noteDelivered({ serial }: OutboxMessage): void {
    if (this.#stopped || !this.#committed.some((each) => each.serial === serial)) return;
    this.#delivered.add(serial);
    this.#clearSoon();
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
