import type { GuestInstance } from '../../../common/worker/instance.js';

/** How many readings at the start of a durable call may reuse an earlier one. Replay asks the parent about each. */
const REUSING_READS = 16;
/** For how long a durable call may reuse a reading. */
const REUSE_NANOSECONDS = 1_000_000n;

/**
 * A component's monotonic clock. Language runtimes read it many times in each call, so most readings must not cost a
 * round trip to the parent.
 *
 * A plain actor asks the parent once, and then adds the time that has passed in its own thread. A durable actor may
 * see only times that its journal holds. It reuses the parent's last answer while that is fresh, and numbers its
 * questions, so that a replay can tell which readings were new.
 */
export class MonotonicClock {
  /** The latest time that the guest has seen, in nanoseconds. */
  #last = 0n;
  /** What is added to the parent's time, so that the clock carries on after a move to a machine that is behind. */
  #offset = 0n;
  readonly #guest: GuestInstance;
  /** The parent's last answer, and this thread's time when it came. */
  #answer: { readonly time: bigint; readonly received: bigint } | undefined;
  /** How often the running call has read the clock. */
  #reads = 0;
  #replaying = false;

  constructor(guest: GuestInstance) {
    this.#guest = guest;
  }

  /** The smallest step of the clock, in nanoseconds. */
  get resolution(): bigint {
    return this.#guest.setup.deterministic ? REUSE_NANOSECONDS : 1000n;
  }

  read(): bigint {
    const time = this.#guest.setup.deterministic ? this.#recordedTime() : this.#localTime();
    if (time + this.#offset < this.#last) this.#offset = this.#last - time;
    this.#last = time + this.#offset;
    return this.#last;
  }

  /** Reads the clock without reusing an answer, for a wait that must not end early. */
  readExactly(): bigint {
    if (this.#guest.setup.deterministic) this.#answer = undefined;
    return this.read();
  }

  beginCall(): void {
    this.#reads = 0;
    // A replay may start at any call, so no call can depend on an answer to an earlier one.
    if (this.#guest.setup.deterministic) this.#answer = undefined;
  }

  save(): [last: bigint, offset: bigint] {
    return [this.#last, this.#offset];
  }

  load([last, offset]: readonly [bigint, bigint]): void {
    this.#last = last;
    this.#offset = offset;
    this.#answer = undefined;
  }

  #localTime(): bigint {
    this.#answer ??= {
      time: this.#guest.host.io('clock', 'monotonic')[0],
      received: process.hrtime.bigint(),
    };
    const elapsed = process.hrtime.bigint() - this.#answer.received;
    // Whole microseconds, as in preview 1, since a finer clock would help a guest to time the processor's caches.
    return this.#answer.time + elapsed - (elapsed % 1000n);
  }

  #recordedTime(): bigint {
    const reusable = ++this.#reads <= REUSING_READS ? this.#answer : undefined;
    if (reusable && !this.#replaying && process.hrtime.bigint() - reusable.received < REUSE_NANOSECONDS)
      return reusable.time;
    const [fresh, replaying] = this.#guest.host.io('refreshClock', this.#reads, reusable ? 1 : 0);
    if (fresh === undefined) return reusable?.time ?? 0n;
    this.#replaying = replaying === 1;
    this.#answer = { time: fresh, received: process.hrtime.bigint() };
    return fresh;
  }
}
