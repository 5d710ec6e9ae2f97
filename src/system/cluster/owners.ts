import { performance } from 'node:perf_hooks';
import { JetStreamApiCodes, JetStreamApiError } from '@nats-io/jetstream';
import type { KV } from '@nats-io/kv';
import { notFound } from '../names.js';
import { toToken } from '../store/nats/tokens.js';
import { Fenced, type Store } from '../store/store.js';
import { ask } from './buckets.js';
import type { Members } from './members.js';

const CACHED = 50_000;
const WRONG_REVISION: number[] = [
  JetStreamApiCodes.StreamWrongLastSequence,
  JetStreamApiCodes.StreamWrongLastSequenceUnknown,
];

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
  readonly #bucket: KV;
  readonly #members: Members;
  readonly #store: Store;
  /** Two generations: dropping the oldest keys of one large map gets slow. */
  #recent = new Map<string, Claim>();
  #older = new Map<string, Claim>();

  constructor(bucket: KV, members: Members, store: Store) {
    this.#bucket = bucket;
    this.#members = members;
    this.#store = store;
  }

  cached(name: string): Claim | undefined {
    const claim = this.#recent.get(name) ?? this.#older.get(name);
    return claim?.node ? claim : undefined;
  }

  async read(name: string): Promise<Claim> {
    const entry = await ask(() => this.#bucket.get(toToken(name)));
    return this.#note(name, entry?.string() ?? '', entry?.revision ?? 0);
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
    const written = await ask(() =>
      this.#bucket.put(toToken(name), node, { previousSeq: revision }).catch((error) => {
        if (!(error instanceof JetStreamApiError && WRONG_REVISION.includes(error.code))) throw error;
      }),
    );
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
