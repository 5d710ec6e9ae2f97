import { RingDirection, RingReader, RingWriter } from '../protocol/channel/ring.js';
import { ANYONE, POLLER, poll, WaitBackoff, wakeParent } from '../protocol/channel/waiting.js';
import type { ChannelSetup, Reply } from '../protocol/messages.js';

/** The worker's end of the channel. Both directions block. */
export class WorkerChannel {
  readonly inbox: RingReader;
  readonly outbox: RingWriter;
  readonly #wakeSignal: Int32Array;
  readonly #id: number;
  readonly #backoff = new WaitBackoff();

  constructor({ rings, port, wakeSignal, id }: ChannelSetup) {
    this.inbox = new RingReader(rings, RingDirection.Commands, port);
    this.outbox = new RingWriter(rings, RingDirection.Replies, port);
    this.#wakeSignal = wakeSignal;
    this.#id = id;
  }

  send(kind: Reply, frame: number, index: number, values: readonly unknown[]): void {
    while (!this.outbox.hasRoom) {
      wakeParent(this.#wakeSignal);
      this.outbox.waitForRoom();
    }
    this.outbox.write(kind, frame, index, values);
    wakeParent(this.#wakeSignal);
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
    const poller = Atomics.load(this.#wakeSignal, POLLER);
    return poller === this.#id || poller === ANYONE;
  }

  /** One path for a crowd and for none, so that a change between them throws away no optimised code. */
  #polled(): boolean {
    const chosen = this.#wakeSignal[POLLER] === this.#id;
    const worthIt = this.#backoff.worthTrying() || chosen;
    return worthIt && this.#backoff.record(poll(this)) && this.inbox.hasMessage();
  }
}
