import { performance } from 'node:perf_hooks';
import { millis, nanos } from '@nats-io/nats-core';
import { mapConcurrently } from '../../parallel.js';
import type { KeyRecord } from '../store.js';
import { Bodies, Missing } from './bodies.js';
import { retryRequest } from './failures.js';
import type { Connection } from './setup/connection.js';
import { SHORTEST_KEY_AGE_MS } from './setup/namespace.js';
import { updateStream } from './setup/provisioning.js';
import type { OutgoingMessage, StoredMessage, Stream } from './stream.js';
import { fromToken, toToken } from './tokens.js';

const CONCURRENCY = 32;
const RECHECK_MS = 5000;
/**
 * Keys are kept this much longer than needed. That allows for an object, which is written before its key, and
 * for a server's clock that is set forward.
 */
const MARGIN_MS = 600_000;
/** The largest maximum age that is set, since NATS counts nanoseconds in 63 bits. */
const LONGEST_AGE_MS = 2 ** 42;

/** The idempotency keys of all actors, by actor id. The server drops them by age, so no node has to sweep. */
export class Keys {
  readonly #connection: Connection;
  readonly #stream: Stream;
  readonly #bodies: Bodies;
  /**
   * The longest age that any key has needed in this process. Using it keeps an update from undoing a larger
   * concurrent one.
   */
  #age = SHORTEST_KEY_AGE_MS;
  #lastCheck: { mayLoseLast: Promise<boolean>; at: number } | undefined;

  constructor(connection: Connection, stream: Stream) {
    this.#connection = connection;
    this.#stream = stream;
    // Objects go in the same stream, so that an object expires when its key does.
    this.#bodies = new Bodies(connection, stream);
  }

  /**
   * Stores keys. `at` is the position of their checkpoint, so that a late write does not replace a newer key.
   */
  async put(id: string, at: number, keys: readonly KeyRecord[]): Promise<void> {
    if (keys.length === 0) return;
    await this.#keepUntil(keys.reduce((latest, { expires }) => Math.max(latest, expires), 0));
    await mapConcurrently(keys, CONCURRENCY, async ({ key, expires, bytes }) => {
      const subject = `${id}.${toToken(key)}`;
      const outgoing = await this.#bodies.pack(subject, { At: at, Expires: expires }, bytes);
      await this.#bodies.discardIfFull(outgoing, this.#write(subject, at, outgoing));
    });
  }

  async get(id: string, key: string): Promise<KeyRecord | undefined> {
    const subject = `${id}.${toToken(key)}`;
    // Most keys are new, so the second request that confirms their absence is made only on servers that need
    // it.
    const message = await ((await this.#mayLoseLast())
      ? this.#stream.last(subject)
      : this.#stream.lastIndexed(subject));
    return message && this.#read(key, message);
  }

  async list(id: string): Promise<KeyRecord[]> {
    const keys = (await this.#stream.subjects(`${id}.*`)).map((each) => fromToken(each.slice(id.length + 1)));
    const records = await mapConcurrently(keys, CONCURRENCY, async (key) => {
      const message = await this.#stream.last(`${id}.${toToken(key)}`);
      return message && this.#read(key, message);
    });
    return records.filter((record) => record !== undefined);
  }

  drop(id: string): Promise<void> {
    return this.#stream.drop(`${id}.>`);
  }

  #mayLoseLast(): Promise<boolean> {
    const at = performance.now();
    if (!this.#lastCheck || at - this.#lastCheck.at > RECHECK_MS)
      this.#lastCheck = { mayLoseLast: this.#stream.mayLoseLast(), at };
    return this.#lastCheck.mayLoseLast;
  }

  async #write(subject: string, at: number, outgoing: OutgoingMessage): Promise<void> {
    if (await this.#stream.swap(subject, 0, outgoing)) return;
    for (;;) {
      const old = await this.#stream.last(subject);
      if (old && Number(old.field('At')) >= at) return this.#bodies.discard(outgoing);
      if (await this.#stream.replace(subject, old?.seq ?? 0, outgoing)) return;
    }
  }

  async #read(key: string, message: StoredMessage): Promise<KeyRecord | undefined> {
    const expires = Number(message.field('Expires'));
    try {
      return { key, expires, bytes: await this.#bodies.unpack(message) };
    } catch (error) {
      if (error instanceof Missing && expires <= Date.now()) return undefined;
      throw error;
    }
  }

  /**
   * Raises the stream's maximum age to cover `time`. It grows by doubling, so that nodes seldom ask for
   * different values.
   */
  #keepUntil(time: number): Promise<void> {
    const { streams } = this.#connection.jsm;
    while (this.#age < time - Date.now() + MARGIN_MS) this.#age *= 2;
    return retryRequest(async () => {
      for (;;) {
        const { max_age } = (await streams.info(this.#stream.name)).config;
        const age = this.#age;
        if (max_age === 0 || millis(max_age) >= age) return;
        await updateStream(this.#connection, this.#stream.name, {
          max_age: age > LONGEST_AGE_MS ? 0 : nanos(age),
        });
      }
    });
  }
}
