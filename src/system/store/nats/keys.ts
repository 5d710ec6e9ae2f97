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

const WIDTH = 32;
const RECHECK_MS = 5000;
/** For an object, which is written before its key, and for a server's clock that is set forward. */
const MARGIN_MS = 600_000;
/** NATS counts nanoseconds in 63 bits. */
const LONGEST_AGE_MS = 2 ** 42;

/** The keys of all actors, by their ids. The server drops them by age, so no node has to sweep. */
export class Keys {
  readonly #connection: Connection;
  readonly #stream: Stream;
  readonly #bodies: Bodies;
  /** The most that any key has needed here, so that no update undoes a larger one made at the same time. */
  #age = SHORTEST_KEY_AGE_MS;
  #lastCheck: { mayLoseLast: Promise<boolean>; at: number } | undefined;

  constructor(connection: Connection, stream: Stream) {
    this.#connection = connection;
    this.#stream = stream;
    // In the same stream, so that an object goes when its key does.
    this.#bodies = new Bodies(connection, stream);
  }

  /** `at` is the position of the checkpoint that they come with, so that a late one undoes nothing. */
  async put(id: string, at: number, keys: readonly KeyRecord[]): Promise<void> {
    if (keys.length === 0) return;
    await this.#keepUntil(keys.reduce((latest, { expires }) => Math.max(latest, expires), 0));
    await mapConcurrently(keys, WIDTH, async ({ key, expires, bytes }) => {
      const subject = `${id}.${toToken(key)}`;
      const draft = await this.#bodies.pack(subject, { At: at, Expires: expires }, bytes);
      await this.#bodies.discardIfFull(draft, this.#write(subject, at, draft));
    });
  }

  async get(id: string, key: string): Promise<KeyRecord | undefined> {
    const subject = `${id}.${toToken(key)}`;
    // Most keys are new, so the second request that makes sure of that is made only where it is needed.
    const message = await ((await this.#mayLoseLast())
      ? this.#stream.last(subject)
      : this.#stream.lastIndexed(subject));
    return message && this.#read(key, message);
  }

  async list(id: string): Promise<KeyRecord[]> {
    const keys = (await this.#stream.subjects(`${id}.*`)).map((each) => fromToken(each.slice(id.length + 1)));
    const records = await mapConcurrently(keys, WIDTH, async (key) => {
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

  async #write(subject: string, at: number, draft: OutgoingMessage): Promise<void> {
    if (await this.#stream.swap(subject, 0, draft)) return;
    for (;;) {
      const old = await this.#stream.last(subject);
      if (old && Number(old.field('At')) >= at) return this.#bodies.discard(draft);
      if (await this.#stream.replace(subject, old?.seq ?? 0, draft)) return;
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

  /** Raises the stream's maximum age if need be, by doubling, so that nodes seldom differ on it. */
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
