import type { Reply, Wiring } from '../protocol/messages.js';
import { Inbox, Lane, Outbox } from '../protocol/ring.js';
import { ANYONE, Patience, POLLER, poll, wakeParent } from '../protocol/waiting.js';

/** The worker's end of the channel. Both directions block. */
export class Link {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly #doorbell: Int32Array;
  readonly #id: number;
  readonly #patience = new Patience();

  constructor({ rings, port, doorbell, id }: Wiring) {
    this.inbox = new Inbox(rings, Lane.Commands, port);
    this.outbox = new Outbox(rings, Lane.Replies, port);
    this.#doorbell = doorbell;
    this.#id = id;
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
    if (!inbox.hasMessage() && !this.#polled()) inbox.park();
    return inbox.read();
  }

  /** For `poll`, which must also end when another thread needs the core. */
  hasMessage(): boolean {
    return this.inbox.hasMessage() || !this.#mayPoll();
  }

  #mayPoll(): boolean {
    const poller = Atomics.load(this.#doorbell, POLLER);
    return poller === this.#id || poller === ANYONE;
  }

  /** One path for a crowd and for none, so that a change between them throws away no optimised code. */
  #polled(): boolean {
    const chosen = this.#doorbell[POLLER] === this.#id;
    const worthIt = this.#patience.worthTrying() || chosen;
    return worthIt && this.#patience.record(poll(this)) && this.inbox.hasMessage();
  }
}
