import { nanos } from '@nats-io/nats-core';
import { pack, unpack } from '../../io/msgpack.js';
import { Bodies } from '../store/nats/bodies.js';
import type { Connection } from '../store/nats/connection.js';
import { isFull } from '../store/nats/failures.js';
import { findStream } from '../store/nats/namespace.js';
import { Gate } from '../store/nats/pacing.js';
import { Stream } from '../store/nats/stream.js';
import { asUnavailable } from './buckets.js';
import { HeldParcels } from './held-parcels.js';

/** Bytes, or the object or the held parcel that has them if they are too many for a message. */
export type Parcel = Uint8Array | [subject: string, chunks: Uint8Array];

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
  | [kind: 'broadcast', news: Parcel];

export const EVERYONE = '=all';

const PARCEL_MS = 600_000;

/** Messages between nodes. Any may be lost, and those between two nodes keep their order. */
export class Post {
  readonly #connection: Connection;
  readonly #parcels: Bodies;
  readonly #held: HeldParcels;
  readonly #inbox: string;

  static async open(connection: Connection, nodeId: string): Promise<Post> {
    const settings = { num_replicas: connection.replicas, max_age: nanos(PARCEL_MS), allow_direct: true };
    const info = await findStream(connection, 'parcels', settings).catch(asUnavailable);
    return new Post(connection, new Bodies(connection, new Stream(connection, info, new Gate())), nodeId);
  }

  private constructor(connection: Connection, parcels: Bodies, nodeId: string) {
    this.#connection = connection;
    this.#parcels = parcels;
    this.#held = new HeldParcels(connection, nodeId, PARCEL_MS);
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
      this.#connection.nc.publish(this.#subjectOf(node), pack(message), { reply: this.#inbox });
    } catch {
      // Lost, like any other: the asking node finds out by its probes.
    }
  }

  wrap(bytes: Uint8Array): Parcel | Promise<Parcel> {
    if (this.#parcels.fits(bytes.length)) return bytes;
    return this.#parcels
      .pack('parcel', {}, bytes)
      .then(({ fields, data }): Parcel => [String(fields.Object), data])
      .catch((error) => (isFull(error) ? this.#held.hold(bytes) : asUnavailable(error)));
  }

  async unwrap(parcel: Parcel): Promise<Uint8Array> {
    if (parcel instanceof Uint8Array) return parcel;
    if (this.#held.isHeld(parcel[0])) return this.#held.fetch(...parcel);
    return this.#parcels
      .unpack({ field: () => parcel[0], data: Buffer.from(parcel[1]) })
      .catch(asUnavailable);
  }

  /** One that is left behind expires. */
  discard(parcel: Parcel | undefined): void {
    if (!Array.isArray(parcel)) return;
    if (this.#held.isHeld(parcel[0])) this.#held.discard(parcel[0]);
    else void this.#parcels.discard({ fields: { Object: parcel[0] }, data: parcel[1] });
  }

  #subjectOf(node: string): string {
    return `${this.#connection.prefix}.node.${node}`;
  }
}
