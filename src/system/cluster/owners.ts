import { performance } from 'node:perf_hooks';
import { notFound } from '../names.js';
import type { Connection } from '../store/nats/connection.js';
import { Gate } from '../store/nats/pacing.js';
import { Stream } from '../store/nats/stream.js';
import { toToken } from '../store/nats/tokens.js';
import { Fenced, type Store } from '../store/store.js';
import { ask, asUnavailable, openBucket } from './buckets.js';
import type { Members } from './members.js';

const CACHED = 50_000;

/** An actor's entry in the bucket of owners. With no entry, `node` is empty and `revision` is 0. */
export interface Claim {
  readonly node: string;
  readonly revision: number;
  /** When this node first saw it. */
  readonly seenAt: number;
}

/**
 * Which node an actor's calls go to. It keeps nodes from fighting over an actor, but safety does not rest on it:
 * of two that both think they own one, the journal lets only one go on.
 */
export class Owners {
  readonly #bucket: Stream;
  readonly #members: Members;
  readonly #store: Store;
  /** Two generations: dropping the oldest keys of one large map gets slow. */
  #recent = new Map<string, Claim>();
  #older = new Map<string, Claim>();

  /** The bucket is used as its stream, whose `swap` is atomic on older clusters too. */
  static async open(connection: Connection, members: Members, store: Store): Promise<Owners> {
    const bucket = await openBucket(connection, 'owners');
    const { streamInfo } = await ask(() => bucket.status());
    return new Owners(new Stream(connection, streamInfo, new Gate()), members, store);
  }

  private constructor(bucket: Stream, members: Members, store: Store) {
    this.#bucket = bucket;
    this.#members = members;
    this.#store = store;
  }

  cached(name: string): Claim | undefined {
    const claim = this.#recent.get(name) ?? this.#older.get(name);
    return claim?.node ? claim : undefined;
  }

  async read(name: string): Promise<Claim> {
    const entry = await this.#bucket.last(toToken(name)).catch(asUnavailable);
    return this.#note(name, entry?.data.toString() ?? '', entry?.seq ?? 0);
  }

  /** The actor's living owner, chosen now if it has none. */
  async resolve(name: string, creating: boolean): Promise<Claim> {
    for (;;) {
      const claim = await this.read(name);
      if (claim.node && (await this.#members.alive(claim.node))) return claim;
      if (!claim.node && !creating && !(await this.#store.getDefinition(name))) throw notFound(name);
      const { id } = this.#members.choose((node) => node.id !== claim.node) ?? this.#members.self;
      const won = await this.#swap(name, claim, id);
      if (won) return won;
    }
  }

  /** Rejects unless the actor is this node's, and has been without a break since this node last looked. */
  async confirm(name: string): Promise<Claim> {
    const before = this.cached(name);
    const claim = await this.read(name);
    if (claim.node !== this.#members.self.id || (before && before.revision !== claim.revision))
      throw new Fenced(name);
    return claim;
  }

  /** Gives an actor of this node to another, or with an empty id to none. */
  async pass(name: string, to: string): Promise<void> {
    if (!(await this.#swap(name, await this.confirm(name), to))) throw new Fenced(name);
  }

  async #swap(name: string, { revision }: Claim, node: string): Promise<Claim | undefined> {
    const written = await this.#bucket
      .swap(toToken(name), revision, { fields: {}, data: Buffer.from(node) })
      .catch(asUnavailable);
    return written ? this.#note(name, node, written) : undefined;
  }

  #note(name: string, node: string, revision: number): Claim {
    const known = this.#recent.get(name) ?? this.#older.get(name);
    const claim = known?.revision === revision ? known : { node, revision, seenAt: performance.now() };
    if (this.#recent.size >= CACHED) [this.#older, this.#recent] = [this.#recent, new Map()];
    this.#recent.set(name, claim);
    return claim;
  }
}
