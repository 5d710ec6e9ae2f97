import { randomUUID } from 'node:crypto';
import { nanos } from '@nats-io/nats-core';
import { type ObjectStore, Objm } from '@nats-io/obj';
import { plain } from '../../io/libraries.js';
import { ActorError } from '../../protocol/errors.js';
import { unpack } from '../journal/values.js';
import type { Connection } from '../store/nats/connection.js';
import { natsFailure } from '../store/nats/failures.js';
import { ask } from './buckets.js';

/** Bytes, or the name of the object that holds them if they are too many for a message. */
export type Parcel = Uint8Array | string;

/** What nodes tell each other. `id` numbers one attempt of the asking node. A kind that is not known is ignored. */
export type Message =
  | [kind: 'ask', id: number, name: string, revision: number, abortable: boolean, operation: Parcel]
  | [kind: 'abort', id: number]
  /** Which of these is it still working on? */
  | [kind: 'probe', ids: number[]]
  | [kind: 'census', id: number]
  | [kind: 'answer', id: number, outcome: Parcel]
  /** Nothing came of it, and the actor is another's. */
  | [kind: 'moved', id: number]
  /** The reply to a probe. */
  | [kind: 'unknown', ids: number[]]
  | [kind: 'broadcast', bytes: Uint8Array];

export const EVERYONE = '=all';

const PARCEL_MS = 600_000;
/** Room for the rest of a message, and for NATS's own. */
const ENVELOPE_BYTES = 2048;
const fetchMs = (bytes: number): number => 10_000 + bytes / 2000;

/** Messages between nodes. Any may be lost, and those between two nodes keep their order. */
export class Post {
  readonly #connection: Connection;
  readonly #parcels: ObjectStore;
  readonly #inbox: string;

  static async open(connection: Connection, nodeId: string): Promise<Post> {
    const { js, nameOf, replicas } = connection;
    const parcels = await ask(() =>
      new Objm(js).create(nameOf('parcels'), { ttl: nanos(PARCEL_MS), replicas }),
    );
    return new Post(connection, parcels, nodeId);
  }

  private constructor(connection: Connection, parcels: ObjectStore, nodeId: string) {
    this.#connection = connection;
    this.#parcels = parcels;
    this.#inbox = this.#subjectOf(nodeId);
  }

  listen(receive: (from: string, message: Message) => void): void {
    for (const subject of [this.#inbox, this.#subjectOf(EVERYONE)]) {
      this.#connection.nc.subscribe(subject, {
        callback: (error, { reply, data }) => {
          if (error || !reply || reply === this.#inbox) return;
          try {
            receive(reply.slice(reply.lastIndexOf('.') + 1), unpack(data) as Message);
          } catch {
            // Not from a node. An error here would end the subscription.
          }
        },
      });
    }
  }

  send(node: string, message: Message): void {
    try {
      this.#connection.nc.publish(this.#subjectOf(node), plain().pack(message), { reply: this.#inbox });
    } catch {
      // Lost, like any other: the asking node finds out by its probes.
    }
  }

  wrap(bytes: Uint8Array): Uint8Array | Promise<string> {
    if (bytes.length + ENVELOPE_BYTES <= (this.#connection.nc.info?.max_payload ?? 2 ** 20)) return bytes;
    const name = `${randomUUID()}_${bytes.length}`;
    return ask(() => this.#parcels.putBlob({ name }, bytes)).then(() => name);
  }

  async unwrap(name: string): Promise<Uint8Array> {
    let timer: NodeJS.Timeout | undefined;
    // The library waits for ever for a part that never comes.
    const tooLong = new Promise<null>((resolve) => {
      timer = setTimeout(resolve, fetchMs(Number(name.split('_')[1])), null);
    });
    try {
      const bytes = await Promise.race([this.#parcels.getBlob(name), tooLong]);
      if (bytes) return bytes;
      throw new ActorError('unavailable', 'A large message between nodes was lost');
    } catch (error) {
      throw natsFailure(error);
    } finally {
      clearTimeout(timer);
    }
  }

  /** One that is left behind expires. */
  discard(parcel: Parcel | undefined): void {
    if (typeof parcel === 'string') this.#parcels.delete(parcel).catch(() => {});
  }

  #subjectOf(node: string): string {
    return `${this.#connection.prefix}.node.${node}`;
  }
}
