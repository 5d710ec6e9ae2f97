import { performance } from 'node:perf_hooks';
import { type KV, Kvm } from '@nats-io/kv';
import { millis } from '@nats-io/nats-core';
import { lazy, zod } from '../../io/libraries.js';
import { clearInterval, setInterval, sleep } from '../../protocol/timers.js';
import type { NodeInfo } from '../api/types.js';
import type { Connection } from '../store/nats/connection.js';
import { isFull } from '../store/nats/failures.js';
import { ask, openBucket } from './buckets.js';

const BEATS_PER_LEASE = 4;
/** How long a node that joins a full store waits for the others to make themselves heard. */
const GREETING_MS = 100;

const schema = lazy(() => {
  const z = zod();
  return z.object({
    id: z.string().regex(/^[\w-]+$/),
    awake: z.int(),
    maxAwake: z.int(),
    draining: z.boolean(),
  });
});

function parse(bytes: Uint8Array | undefined): NodeInfo | undefined {
  try {
    return schema().parse(JSON.parse(Buffer.from(bytes ?? '').toString()));
  } catch {
    // A node that has left has an empty entry.
    return undefined;
  }
}

const fullness = ({ awake, maxAwake }: NodeInfo): number => awake / maxAwake;

/**
 * The nodes. Each keeps an entry alive in a bucket whose entries expire, so NATS's clock decides. A full store refuses
 * the entries, but the other nodes still hear them being sent, and a node then lives for as long as it is heard.
 */
export class Members {
  readonly leaseMs: number;
  draining = false;
  onMembershipChange: ((outOfTouch: boolean) => void) | undefined;
  readonly #connection: Connection;
  readonly #bucket: KV;
  readonly #name: string;
  readonly #load: () => Omit<NodeInfo, 'draining'>;
  /** The others, as last heard. It never decides that one with an entry is dead. */
  readonly #heard = new Map<string, { info: NodeInfo; at: number }>();
  #timer: NodeJS.Timeout | undefined;
  #beating: Promise<void> | undefined;
  /** True if the store had no room for this node's latest entry. */
  #unrecorded = false;
  #beatenAt = performance.now();

  static async open(
    connection: Connection,
    leaseMs: number,
    load: () => Omit<NodeInfo, 'draining'>,
  ): Promise<Members> {
    const { config } = await openBucket(connection, 'nodes', { history: 1, ttlMs: leaseMs });
    const bucket = await ask(() =>
      new Kvm(connection.js).open(connection.nameOf('nodes'), { allow_direct: false }),
    );
    return new Members(connection, bucket, millis(config.max_age), load);
  }

  private constructor(
    connection: Connection,
    bucket: KV,
    leaseMs: number,
    load: () => Omit<NodeInfo, 'draining'>,
  ) {
    this.#connection = connection;
    this.#bucket = bucket;
    this.#name = connection.nameOf('nodes');
    this.leaseMs = leaseMs;
    this.#load = load;
  }

  get self(): NodeInfo {
    return { ...this.#load(), draining: this.draining };
  }

  get others(): NodeInfo[] {
    return [...this.#heard.values()].map(({ info }) => info);
  }

  async join(): Promise<void> {
    // A put is a plain message too, so hearing the others needs no consumer that could fail.
    this.#connection.nc.subscribe(`$KV.${this.#name}.*`, {
      callback: (error, message) => {
        if (error) return;
        const [id, info] = [message.subject.split('.')[2] as string, parse(message.data)];
        const isNew = info && id !== this.self.id && !this.#heard.has(id);
        this.#hear(id, info);
        // A new node cannot find this one in the bucket.
        if (isNew && this.#unrecorded && this.#timer) this.#beat();
      },
    });
    await this.announce();
    if (this.#unrecorded) await sleep(GREETING_MS);
    await this.list();
    this.#timer = setInterval(() => this.#beat(), this.leaseMs / BEATS_PER_LEASE);
  }

  async announce(): Promise<void> {
    await ask(() => this.#put());
  }

  /** Asks NATS, not the cache. */
  async list(): Promise<NodeInfo[]> {
    const { self } = this;
    const { state } = await ask(() =>
      this.#connection.jsm.streams.info(`KV_${this.#name}`, { subjects_filter: '>' }),
    );
    const recorded = Object.keys(state.subjects ?? {}).map((subject) => subject.split('.')[2] as string);
    const ids = [...new Set([...recorded, ...this.#heard.keys()])];
    const others = await Promise.all(ids.filter((id) => id !== self.id).map((id) => this.find(id)));
    return [self, ...others.flatMap((info) => info ?? [])].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  /** Asks NATS, not the cache. */
  async find(id: string): Promise<NodeInfo | undefined> {
    if (id === this.self.id) return this.self;
    if (!/^[\w-]{1,100}$/.test(id)) return undefined;
    const entry = await ask(() => this.#bucket.get(id));
    if (!entry && this.#heardLately(id)) return this.#heard.get(id)?.info;
    const info = parse(entry?.value);
    if (!info || !this.#heard.has(id)) this.#hear(id, info);
    return info;
  }

  async alive(id: string): Promise<boolean> {
    return this.#heardLately(id) || (await this.find(id)) !== undefined;
  }

  /** The emptiest node that takes actors, counted as one fuller until it next says how it is. */
  choose(fit: (node: NodeInfo) => boolean = () => true): NodeInfo | undefined {
    const late = performance.now() - this.leaseMs / 2;
    const punctual = [...this.#heard.values()].flatMap(({ info, at }) => (at > late ? info : []));
    const nodes = [this.self, ...punctual].filter((node) => !node.draining && fit(node));
    const [best] = nodes.sort((a, b) => fullness(a) - fullness(b));
    const heard = best && this.#heard.get(best.id);
    if (heard) heard.info = { ...best, awake: best.awake + 1 };
    return best;
  }

  /** If NATS cannot be told, the entry expires. */
  async leave(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#beating;
    await this.#bucket
      .delete(this.self.id)
      .catch((error) => (isFull(error) ? this.#eraseEntry() : undefined))
      .catch(() => {});
  }

  /** A deletion in a bucket is a write too. Without room for it, the entry's own message is deleted. */
  async #eraseEntry(): Promise<void> {
    const entry = await this.#bucket.get(this.self.id);
    if (entry) await this.#connection.jsm.streams.deleteMessage(`KV_${this.#name}`, entry.revision, false);
  }

  #heardLately(id: string): boolean {
    return performance.now() - (this.#heard.get(id)?.at ?? -Infinity) < this.leaseMs / 2;
  }

  async #put(): Promise<void> {
    try {
      await this.#bucket.put(this.self.id, JSON.stringify(this.self));
      this.#unrecorded = false;
    } catch (error) {
      if (!isFull(error)) throw error;
      this.#unrecorded = true;
    }
  }

  #hear(id: string, info: NodeInfo | undefined): void {
    if (id === this.self.id) return;
    if (info) this.#heard.set(id, { info, at: performance.now() });
    else if (this.#heard.delete(id)) this.onMembershipChange?.(false);
  }

  #beat(): void {
    for (const [id, { at }] of this.#heard)
      if (performance.now() - at > this.leaseMs) this.#hear(id, undefined);
    // Not held back by one that is unanswered: the next may find a new leader.
    this.#beating = this.#put().then(
      () => {
        const silence = performance.now() - this.#beatenAt;
        this.#beatenAt += silence;
        if (silence > this.leaseMs / 2) this.onMembershipChange?.(true);
      },
      () => {},
    );
  }
}
