import { performance } from 'node:perf_hooks';
import type { KV } from '@nats-io/kv';
import { lazy, zod } from '../../io/libraries.js';
import type { Connection } from '../store/nats/connection.js';
import type { NodeInfo } from '../types.js';
import { ask, openBucket } from './buckets.js';

const BEATS_PER_LEASE = 4;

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

/** The nodes. Each keeps an entry alive in a bucket whose entries expire, so NATS's clock alone decides. */
export class Members {
  readonly leaseMs: number;
  draining = false;
  onUpheaval: ((outOfTouch: boolean) => void) | undefined;
  readonly #connection: Connection;
  readonly #bucket: KV;
  readonly #name: string;
  readonly #load: () => Omit<NodeInfo, 'draining'>;
  /** The others, as last heard. It guides choices, and never decides that one is dead. */
  readonly #heard = new Map<string, { info: NodeInfo; at: number }>();
  #timer: NodeJS.Timeout | undefined;
  #beating: Promise<void> | undefined;
  #beatenAt = performance.now();

  static async open(
    connection: Connection,
    leaseMs: number,
    load: () => Omit<NodeInfo, 'draining'>,
  ): Promise<Members> {
    const bucket = await openBucket(connection, 'nodes', leaseMs);
    return new Members(connection, bucket, (await ask(() => bucket.status())).ttl, load);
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
        if (!error) this.#hear(message.subject.split('.')[2] as string, parse(message.data));
      },
    });
    await this.announce();
    await this.list();
    this.#timer = setInterval(() => this.#beat(), this.leaseMs / BEATS_PER_LEASE);
  }

  async announce(): Promise<void> {
    await ask(() => this.#bucket.put(this.self.id, JSON.stringify(this.self)));
  }

  /** Asks NATS, not the cache. */
  async list(): Promise<NodeInfo[]> {
    const { self } = this;
    const { state } = await ask(() =>
      this.#connection.jsm.streams.info(`KV_${this.#name}`, { subjects_filter: '>' }),
    );
    const ids = Object.keys(state.subjects ?? {}).map((subject) => subject.split('.')[2] as string);
    const others = await Promise.all(ids.filter((id) => id !== self.id).map((id) => this.find(id)));
    return [self, ...others.flatMap((info) => info ?? [])].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  /** Asks NATS, not the cache. */
  async find(id: string): Promise<NodeInfo | undefined> {
    if (id === this.self.id) return this.self;
    if (!/^[\w-]{1,100}$/.test(id)) return undefined;
    const info = parse((await ask(() => this.#bucket.get(id)))?.value);
    if (!info || !this.#heard.has(id)) this.#hear(id, info);
    return info;
  }

  async alive(id: string): Promise<boolean> {
    const at = this.#heard.get(id)?.at ?? -Infinity;
    return performance.now() - at < this.leaseMs / 2 || (await this.find(id)) !== undefined;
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
    await this.#beating;
    await this.#bucket.delete(this.self.id).catch(() => {});
  }

  #hear(id: string, info: NodeInfo | undefined): void {
    if (id === this.self.id) return;
    if (info) this.#heard.set(id, { info, at: performance.now() });
    else if (this.#heard.delete(id)) this.onUpheaval?.(false);
  }

  #beat(): void {
    for (const [id, { at }] of this.#heard)
      if (performance.now() - at > this.leaseMs) this.#hear(id, undefined);
    // Not held back by one that is unanswered: the next may find a new leader.
    this.#beating = this.#bucket.put(this.self.id, JSON.stringify(this.self)).then(
      () => {
        const silence = performance.now() - this.#beatenAt;
        this.#beatenAt += silence;
        if (silence > this.leaseMs / 2) this.onUpheaval?.(true);
      },
      () => {},
    );
  }
}
