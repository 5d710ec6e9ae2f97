import type { Reply, Wiring } from '../protocol/messages.js';
import { Inbox, Lane, Outbox } from '../protocol/ring.js';
import { CROWDED, Patience, poll, wakeParent } from '../protocol/waiting.js';

/** The worker's end of the channel. Both directions block. */
export class Link {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly #doorbell: Int32Array;
  readonly #patience = new Patience();

  constructor({ rings, port, doorbell }: Wiring) {
    this.inbox = new Inbox(rings, Lane.Commands, port);
    this.outbox = new Outbox(rings, Lane.Replies, port);
    this.#doorbell = doorbell;
  }

  send(kind: Reply, frame: number, index: number, values: readonly unknown[]): void {
    while (!this.outbox.hasRoom) {
      wakeParent(this.#doorbell);
      this.outbox.waitForRoom();
    }
    this.outbox.write(kind, frame, index, values);
    wakeParent(this.#doorbell);
  }

  /** The values of the next message; its header is then on `inbox`. */
  receive(): unknown[] {
    const { inbox } = this;
    if (!inbox.hasMessage()) {
      const polling = this.#doorbell[CROWDED] === 0 && this.#patience.worthTrying();
      if (!polling || !this.#patience.record(poll(inbox))) inbox.park();
    }
    return inbox.read();
  }
}
