import { performance } from 'node:perf_hooks';
import { notFound } from '../api/names.js';
import { isFull } from '../store/nats/failures.js';
import { RequestLimiter } from '../store/nats/pacing.js';
import type { Connection } from '../store/nats/setup/connection.js';
import { CURRENT_AND_PREVIOUS } from '../store/nats/setup/provisioning.js';
import { Stream } from '../store/nats/stream.js';
import { toToken } from '../store/nats/tokens.js';
import { Fenced, type Store } from '../store/store.js';
import { asUnavailable, openBucket } from './buckets.js';
import type { Members } from './members.js';

const MAX_CACHED = 50_000;

/** An actor's entry in the bucket of owners. With no entry, `node` is empty and `revision` is 0. */
interface OwnerEntry {
  readonly node: string;
  readonly revision: number;
}

/** An actor's owner as this node knows it. */
export interface Claim extends OwnerEntry {
  /** When this node first saw the claim. */
  readonly seenAt: number;
}

/**
 * Records which node owns each actor, and so where its calls go. This keeps nodes from competing for an
 * actor, but safety does not depend on it: if two nodes both think that they own an actor, the journal lets
 * only one go on.
 */
export class Owners {
  readonly #bucket: Stream;
  readonly #members: Members;
  readonly #store: Store;
  /** The cache of claims has two generations, because dropping the oldest keys of one large map gets slow. */
  #recent = new Map<string, Claim>();
  #older = new Map<string, Claim>();

  /** Opens the bucket of owners through its stream, whose `swap` is atomic on older NATS clusters too. */
  static async open(connection: Connection, members: Members, store: Store): Promise<Owners> {
    const streamInfo = await openBucket(connection, 'owners', { history: CURRENT_AND_PREVIOUS });
    return new Owners(new Stream(connection, streamInfo, new RequestLimiter()), members, store);
  }

  private constructor(bucket: Stream, members: Members, store: Store) {
    this.#bucket = bucket;
    this.#members = members;
    this.#store = store;
  }

  cached(name: string): Claim | undefined {
    const claim = this.#known(name);
    return claim?.node ? claim : undefined;
  }

  /**
   * Reads the actor's claim from NATS. A claim that this node could not record stands until the entry
   * changes, or until `resolve` looks again.
   */
  async read(name: string): Promise<Claim> {
    const { node, revision } = await this.#entry(name);
    const known = this.#known(name);
    return this.#cache(name, known?.revision === revision ? known.node : node, revision);
  }

  /**
   * The actor's living owner, chosen now if it has none. If the store has no room to record the choice, this node
   * takes the actor without a record, so that it can still be read and removed.
   */
  async resolve(name: string, mayCreate: () => Promise<boolean>): Promise<Claim> {
    const { id: self } = this.#members.self;
    for (;;) {
      const entry = await this.#entry(name);
      const { node: last, revision } = entry;
      if (last && (await this.#members.alive(last))) return this.#cache(name, last, revision);
      if (!last && !(await mayCreate()) && !(await this.#store.getDefinition(name))) {
        this.#cache(name, last, revision);
        throw notFound(name);
      }
      const id = this.#members.choose((node) => node.id !== last)?.id ?? self;
      try {
        const won = await this.#swap(name, entry, id);
        if (won) return won;
      } catch (error) {
        if (!isFull(error)) throw error;
        return this.#cache(name, self, revision);
      }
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

  /** Gives one of this node's actors to the node `to`, or to no node if `to` is empty. */
  async transfer(name: string, to: string): Promise<void> {
    if (!(await this.#swap(name, await this.confirm(name), to))) throw new Fenced(name);
  }

  async #entry(name: string): Promise<OwnerEntry> {
    const message = await this.#bucket.last(toToken(name)).catch(asUnavailable);
    return { node: message?.data.toString() ?? '', revision: message?.seq ?? 0 };
  }

  #known(name: string): Claim | undefined {
    return this.#recent.get(name) ?? this.#older.get(name);
  }

  async #swap(name: string, { revision }: OwnerEntry, node: string): Promise<Claim | undefined> {
    const written = await this.#bucket
      .swap(toToken(name), revision, { fields: {}, data: Buffer.from(node) })
      .catch(asUnavailable);
    return written ? this.#cache(name, node, written) : undefined;
  }

  #cache(name: string, node: string, revision: number): Claim {
    const known = this.#known(name);
    const claim =
      known?.revision === revision && known.node === node
        ? known
        : { node, revision, seenAt: performance.now() };
    if (this.#recent.size >= MAX_CACHED) [this.#older, this.#recent] = [this.#recent, new Map()];
    this.#recent.set(name, claim);
    return claim;
  }
}
