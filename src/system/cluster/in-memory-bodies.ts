import { nuid } from '@nats-io/nats-core';
import { ActorError } from '../../protocol/errors.js';
import { clearTimeout, setTimeout } from '../../protocol/timers.js';
import { mapConcurrently } from '../parallel.js';
import { REQUEST_MS } from '../store/nats/failures.js';
import type { Connection } from '../store/nats/setup/connection.js';
import { withRetries } from './buckets.js';

const CHUNK_BYTES = 256 * 1024;
const WIDTH = 8;
const DISCARD = 'discard';

/**
 * Large message bodies that wait in their sender's memory, because JetStream has no room for them. The
 * receiver fetches a body in chunks, with plain NATS requests to its subject,
 * `PREFIX.node.NODE.parcel.RANDOM`.
 */
export class InMemoryBodies {
  readonly #connection: Connection;
  readonly #prefix: string;
  readonly #ttlMs: number;

  /** A body that nobody discards is dropped after `ttlMs`. */
  constructor(connection: Connection, nodeId: string, ttlMs: number) {
    this.#ttlMs = ttlMs;
    this.#connection = connection;
    this.#prefix = `${connection.prefix}.node.${nodeId}.parcel`;
  }

  /** Whether `subject` names a body in the memory of any node, and not one in JetStream. */
  isHeld(subject: string): boolean {
    return subject.startsWith(`${this.#connection.prefix}.node.`);
  }

  /** Starts serving `bytes`. Returns the body's subject, and its number of chunks as decimal text. */
  hold(bytes: Uint8Array): [subject: string, chunks: Uint8Array] {
    const { nc } = this.#connection;
    const subject = `${this.#prefix}.${nuid.next()}`;
    const size = Math.min(CHUNK_BYTES, nc.info?.max_payload ?? CHUNK_BYTES);
    const drop = () => {
      clearTimeout(expiry);
      subscription.unsubscribe();
    };
    const subscription = nc.subscribe(subject, {
      callback: (error, request) => {
        if (error || request.string() === DISCARD) return drop();
        const start = Number(request.string()) * size;
        request.respond(bytes.subarray(start, start + size));
      },
    });
    const expiry = setTimeout(drop, this.#ttlMs).unref();
    return [subject, Buffer.from(`${Math.ceil(bytes.length / size)}`)];
  }

  async fetch(subject: string, chunks: Uint8Array): Promise<Uint8Array> {
    const { nc } = this.#connection;
    const indexes = Array.from({ length: Number(Buffer.from(chunks).toString()) }, (_, i) => i);
    const parts = await mapConcurrently(indexes, WIDTH, async (i) => {
      const { data } = await withRetries(() => nc.request(subject, `${i}`, { timeout: REQUEST_MS }));
      if (data.length === 0)
        throw new ActorError('unavailable', 'A part of a message between nodes was lost');
      return data;
    });
    return Buffer.concat(parts);
  }

  discard(subject: string): void {
    const { nc } = this.#connection;
    if (!nc.isClosed()) nc.publish(subject, DISCARD);
  }
}
