import type { StreamInfo } from '@nats-io/jetstream';
import { millis } from '@nats-io/nats-core';
import { Full, isFull } from './failures.js';
import { freeInAccount, noteRefusal, undoesRefusedWrites } from './limits.js';
import { RequestLimiter } from './pacing.js';
import { type Connection, serverIsBefore } from './setup/connection.js';

/**
 * The duplicate window, for which the server holds each message id in memory. It is far longer than a write
 * is retried.
 */
export const DUPLICATE_MS = 30_000;
/** The part of `max_bytes` that is left free, for the writes of nodes that have not seen each other's yet. */
const MARGIN = 1 / 16;
/** How many nodes may write at once on an outdated reading without using up the margin. */
const WRITERS = 32;

const usableBytes = ({ config }: StreamInfo): number =>
  config.max_bytes > 0 ? config.max_bytes * (1 - MARGIN) : Infinity;

/**
 * Admits the writes of one stream where the server's own checks are not enough. Most streams need nothing from it.
 *
 * - A stream with `max_bytes` must never reach that size. Older servers leave a message's subject and framing out
 *   of their check, and so accept one that is slightly too large, and drop the stream's oldest message for it.
 * - A cluster before 2.9.21 tells racing writes apart only by message id, which a short duplicate window defeats.
 *
 * In both cases a write goes alone, after a reading of the stream, and on condition that nothing was added since.
 *
 * Once an older server has refused a write, the readings include the account's quota. That spares the server storing
 * and deleting message after message, any of which could come back if it were killed.
 */
export class Admission {
  readonly #connection: Connection;
  readonly #oneAtATime = new RequestLimiter(1);
  #info: StreamInfo;
  /** The bytes that may be written before the stream is read again. */
  #allowance: number;
  #watchesQuota = false;

  constructor(connection: Connection, info: StreamInfo) {
    this.#connection = connection;
    this.#info = info;
    this.#allowance = usableBytes(info) === Infinity ? Infinity : 0;
    // An operator may set a limit at any time.
    connection.nc.subscribe(`$JS.EVENT.ADVISORY.STREAM.UPDATED.${info.config.name}`, {
      callback: () => {
        this.#allowance = 0;
      },
    });
  }

  /** Returns how many more bytes the stream's own limit allows. */
  async free(): Promise<number> {
    if (this.#allowance === Infinity) return Infinity;
    const info = await this.#read();
    return usableBytes(info) - info.state.bytes;
  }

  /**
   * Calls `publish`, or rejects with `Full`. If `publish` is given a sequence, it must write only if that is the
   * stream's last. `conditional` says whether the write expects an earlier message on its subject.
   */
  async admit<T>(bytes: number, conditional: boolean, publish: (lastSeq?: number) => Promise<T>): Promise<T> {
    const mayRace = conditional && this.#acceptsRacingWrites;
    const needsReading = () => mayRace || !this.#spend(bytes);
    try {
      const sent =
        needsReading() &&
        (await this.#oneAtATime.run(
          async () => needsReading() && { ack: await publish(await this.#check(bytes, mayRace)) },
        ));
      return sent ? sent.ack : await publish();
    } catch (error) {
      if (isFull(error) && undoesRefusedWrites(this.#connection)) {
        noteRefusal(this.#connection);
        this.#watchesQuota = true;
        this.#allowance = 0;
      }
      throw error;
    }
  }

  /**
   * Reads the stream's state, and renews the allowance. Returns the stream's last sequence if the write must
   * be conditional on it.
   */
  async #check(bytes: number, mayRace: boolean): Promise<number | undefined> {
    const { name, num_replicas } = this.#info.config;
    const [info, inAccount] = await Promise.all([
      this.#read(),
      this.#watchesQuota ? freeInAccount(this.#connection, num_replicas).catch(() => Infinity) : Infinity,
    ]);
    const usable = usableBytes(info);
    const free = usable - info.state.bytes;
    if (bytes > free) throw new Full(`the stream ${name} has reached its max_bytes`);
    if (bytes > inAccount) throw new Full('resource limits exceeded for account');
    this.#allowance = Math.min(usable * MARGIN, free - bytes, inAccount - bytes) / WRITERS;
    return mayRace || bytes * WRITERS > free ? info.state.last_seq : undefined;
  }

  get #acceptsRacingWrites(): boolean {
    const { num_replicas, duplicate_window } = this.#info.config;
    return (
      num_replicas > 1 &&
      millis(duplicate_window) < DUPLICATE_MS &&
      serverIsBefore(this.#connection, '2.9.21')
    );
  }

  #spend(bytes: number): boolean {
    if (bytes > this.#allowance) return false;
    this.#allowance -= bytes;
    return true;
  }

  async #read(): Promise<StreamInfo> {
    this.#info = await this.#connection.jsm.streams.info(this.#info.config.name);
    return this.#info;
  }
}
