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

/**
 * The bytes that a message carries. If they are too large for one NATS message, this is a reference to where
 * they are: an object in JetStream, or the sender's memory.
 */
export type MessageBody = Uint8Array | [subject: string, chunks: Uint8Array];

/**
 * A message between nodes. `id` numbers one attempt of the asking node. A node ignores kinds that it does not
 * know.
 */
export type NodeMessage =
  | [kind: 'ask', id: number, name: string, revision: number, abortable: boolean, operation: MessageBody]
  | [kind: 'abort', id: number]
  /** Asks which of these attempts the receiver is still working on. */
  | [kind: 'probe', ids: number[]]
  /** Asks which actors are awake on the receiver. */
  | [kind: 'census', id: number]
  /** Asks the receiver to load an actor's checkpoint, because the actor is about to move there. */
  | [kind: 'preload', id: number, name: string]
  | [kind: 'answer', id: number, outcome: MessageBody]
  /** The operation had no effect, because another node owns the actor. */
  | [kind: 'moved', id: number]
  /** The reply to a probe: the attempts that the node is not working on. */
  | [kind: 'unknown', ids: number[]]
  | [kind: 'broadcast', news: MessageBody];

export const ALL_NODES = '=all';

const BODY_TTL_MS = 600_000;

/**
 * Sends and receives messages between nodes. Any message may be lost, but those between two nodes keep their
 * order.
 */
export class NodeTransport {
  readonly #connection: Connection;
  readonly #storedBodies: Bodies;
  readonly #inMemoryBodies: InMemoryBodies;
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
    this.#inMemoryBodies = new InMemoryBodies(connection, nodeId, BODY_TTL_MS);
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
            // The message did not come from a node. Throwing here would end the subscription.
          }
        },
      });
    }
  }

  send(node: string, message: NodeMessage): void {
    try {
      this.#connection.nc.publish(this.#subjectOf(node), pack(message), { reply: this.#inbox });
    } catch {
      // The message is lost, as any may be. The asking node finds that out by its probes.
    }
  }

  /** Makes `bytes` a message body. It returns a promise only if they are too large to be sent inline. */
  wrap(bytes: Uint8Array): MessageBody | Promise<MessageBody> {
    if (this.#storedBodies.fits(bytes.length)) return bytes;
    return this.#storedBodies
      .pack('parcel', {}, bytes)
      .then(({ fields, data }): MessageBody => [String(fields.Object), data])
      .catch((error) => (isFull(error) ? this.#inMemoryBodies.hold(bytes) : asUnavailable(error)));
  }

  async unwrap(body: MessageBody): Promise<Uint8Array> {
    if (body instanceof Uint8Array) return body;
    if (this.#inMemoryBodies.isHeld(body[0])) return this.#inMemoryBodies.fetch(...body);
    return this.#storedBodies
      .unpack({ field: () => body[0], data: Buffer.from(body[1]) })
      .catch(asUnavailable);
  }

  /** Frees a body that is stored outside its message. A body that is never discarded expires. */
  discard(body: MessageBody | undefined): void {
    if (!Array.isArray(body)) return;
    if (this.#inMemoryBodies.isHeld(body[0])) this.#inMemoryBodies.discard(body[0]);
    else void this.#storedBodies.discard({ fields: { Object: body[0] }, data: body[1] });
  }

  #subjectOf(node: string): string {
    return `${this.#connection.prefix}.node.${node}`;
  }
}
