import { JetStreamApiCodes } from '@nats-io/jetstream';
import { ActorError } from '../../../../protocol/errors.js';
import { sleep } from '../../../../protocol/timers.js';
import { hasCode, retryRequest, unlessFull } from '../failures.js';
import type { Stream } from '../stream.js';
import type { Connection } from './connection.js';

export const NAMESPACE_VERSION = 2;
const FORMAT = /^wasm-actors namespace (\d+)$/;
const STAMP = { fields: {}, data: Buffer.from(`wasm-actors namespace ${NAMESPACE_VERSION}`) };
const POLL_MS = 200;

/** Lists the nodes of format version 1 that hold a lease, each with the sequence of its last heartbeat. */
async function oldNodes({ jsm, nameOf }: Connection): Promise<Map<string, number>> {
  const stream = `KV_${nameOf('nodes')}`;
  const nodes = new Map<string, number>();
  try {
    const { state } = await retryRequest(() => jsm.streams.info(stream, { subjects_filter: '>' }));
    for (const subject of Object.keys(state.subjects ?? {})) {
      const entry = await retryRequest(() => jsm.streams.getMessage(stream, { last_by_subj: subject }));
      // The entry of a node that has left is empty. That of a later node names its format.
      if (entry?.data.length && !entry.string().includes('"format":'))
        nodes.set(subject.split('.')[2] as string, entry.seq);
    }
  } catch (error) {
    if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
  }
  return nodes;
}

/** Waits for the leases of dead nodes of format version 1 to end. Rejects if such a node is alive. */
async function outwaitOldNodes(connection: Connection): Promise<void> {
  const first = await oldNodes(connection);
  for (let nodes = first; nodes.size > 0; nodes = await oldNodes(connection)) {
    const alive = [...nodes].find(([id, seq]) => first.get(id) !== seq);
    if (alive)
      throw new ActorError(
        'unavailable',
        `The namespace "${connection.namespace}" cannot be upgraded to format version ${NAMESPACE_VERSION} ` +
          `while the node ${alive[0]} runs an earlier release. Stop all such nodes first`,
      );
    await sleep(POLL_MS);
  }
}

/** The format version of a namespace. Version 1 is valid as version 2, so an upgrade only replaces the number. */
export class NamespaceFormat {
  readonly #connection: Connection;
  readonly #state: Stream;
  #current = false;

  constructor(connection: Connection, state: Stream) {
    this.#connection = connection;
    this.#state = state;
  }

  /** Refuses a namespace of an unknown format. A full one of version 1 opens, and is upgraded when it has room. */
  async open(): Promise<void> {
    this.#current = !(await this.#state.last('format')) && !!(await this.#state.swap('format', 0, STAMP));
    await this.upgrade().catch(unlessFull);
  }

  /** Must succeed before anything is done that a node of version 1 would misread. */
  async upgrade(): Promise<void> {
    while (!this.#current) {
      const stamp = await this.#state.last('format');
      const version = Number(FORMAT.exec(String(stamp?.data))?.[1]);
      if (version === NAMESPACE_VERSION) this.#current = true;
      else if (stamp && version === 1) {
        await outwaitOldNodes(this.#connection);
        await this.#state.replace('format', stamp.seq, STAMP);
      } else throw this.#refusal(version);
    }
  }

  /** True if no node of version 1 is running. Such a node takes a module that it has stored to stay for good. */
  async allowsDeletingBlobs(): Promise<boolean> {
    if ((await oldNodes(this.#connection)).size > 0) return false;
    await this.upgrade();
    return true;
  }

  #refusal(version: number): ActorError {
    return new ActorError(
      'invalid_options',
      version > NAMESPACE_VERSION
        ? `The namespace "${this.#connection.namespace}" has format version ${version}, and this release reads ${NAMESPACE_VERSION}. Upgrade wasm-actors`
        : `The stream ${this.#state.name} is not part of a wasm-actors store: its format message says something else`,
    );
  }
}
