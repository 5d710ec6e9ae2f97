import { nanos } from '@nats-io/nats-core';
import { pack, unpack } from '../../io/msgpack.js';
import { Bodies } from '../store/nats/bodies.js';
import { isFull } from '../store/nats/failures.js';
import { RequestLimiter } from '../store/nats/pacing.js';
import type { Connection } from '../store/nats/setup/connection.js';
import { findStream } from '../store/nats/setup/namespace.js';
import { Stream } from '../store/nats/stream.js';
import { asUnavailable } from './buckets.js';
import { InMemoryBodies } from './in-memory-bodies.js';

/** Bytes, or the object or the held parcel that has them if they are too many for a message. */
export type MessageBody = Uint8Array | [subject: string, chunks: Uint8Array];

/** What nodes tell each other. `id` numbers one attempt of the asking node. A kind that is not known is ignored. */
export type NodeMessage =
  | [kind: 'ask', id: number, name: string, revision: number, abortable: boolean, operation: MessageBody]
  | [kind: 'abort', id: number]
  /** Which of these is it still working on? */
  | [kind: 'probe', ids: number[]]
  | [kind: 'census', id: number]
  | [kind: 'answer', id: number, outcome: MessageBody]
  /** Nothing came of it, and the actor is another's. */
  | [kind: 'moved', id: number]
  /** The reply to a probe. */
  | [kind: 'unknown', ids: number[]]
  | [kind: 'broadcast', news: MessageBody];

export const ALL_NODES = '=all';

const BODY_TTL_MS = 600_000;

/** Messages between nodes. Any may be lost, and those between two nodes keep their order. */
export class NodeTransport {
  readonly #connection: Connection;
  readonly #storedBodies: Bodies;
  readonly #held: InMemoryBodies;
  readonly #inbox: string;

  static async open(connection: Connection, nodeId: string): Promise<NodeTransport> {
    const settings = { num_replicas: connection.replicas, max_age: nanos(BODY_TTL_MS), allow_direct: true };
    const info = await findStream(connection, 'parcels', settings).catch(asUnavailable);
    return new NodeTransport(
      connection,
      new Bodies(connection, new Stream(connection, info, new RequestLimiter())),
      nodeId,
    );
  }

  private constructor(connection: Connection, storedBodies: Bodies, nodeId: string) {
    this.#connection = connection;
    this.#storedBodies = storedBodies;
    this.#held = new InMemoryBodies(connection, nodeId, BODY_TTL_MS);
    this.#inbox = this.#subjectOf(nodeId);
  }

  listen(receive: (from: string, message: NodeMessage) => void): void {
    for (const subject of [this.#inbox, this.#subjectOf(ALL_NODES)]) {
      this.#connection.nc.subscribe(subject, {
        callback: (error, { reply, data }) => {
          if (error || !reply || reply === this.#inbox) return;
          try {
            receive(reply.slice(reply.lastIndexOf('.') + 1), unpack(data) as NodeMessage);
          } catch {
            // Not from a node. An error here would end the subscription.
          }
        },
      });
    }
  }

  send(node: string, message: NodeMessage): void {
    try {
      this.#connection.nc.publish(this.#subjectOf(node), pack(message), { reply: this.#inbox });
    } catch {
      // Lost, like any other: the asking node finds out by its probes.
    }
  }

  wrap(bytes: Uint8Array): MessageBody | Promise<MessageBody> {
    if (this.#storedBodies.fits(bytes.length)) return bytes;
    return this.#storedBodies
      .pack('parcel', {}, bytes)
      .then(({ fields, data }): MessageBody => [String(fields.Object), data])
      .catch((error) => (isFull(error) ? this.#held.hold(bytes) : asUnavailable(error)));
  }

  async unwrap(body: MessageBody): Promise<Uint8Array> {
    if (body instanceof Uint8Array) return body;
    if (this.#held.isHeld(body[0])) return this.#held.fetch(...body);
    return this.#storedBodies
      .unpack({ field: () => body[0], data: Buffer.from(body[1]) })
      .catch(asUnavailable);
  }

  /** One that is left behind expires. */
  discard(body: MessageBody | undefined): void {
    if (!Array.isArray(body)) return;
    if (this.#held.isHeld(body[0])) this.#held.discard(body[0]);
    else void this.#storedBodies.discard({ fields: { Object: body[0] }, data: body[1] });
  }

  #subjectOf(node: string): string {
    return `${this.#connection.prefix}.node.${node}`;
  }
}
