import { performance } from 'node:perf_hooks';
import { type KV, Kvm } from '@nats-io/kv';
import { millis } from '@nats-io/nats-core';
import { lazy, zod } from '../../io/libraries.js';
import { clearInterval, setInterval, sleep } from '../../protocol/timers.js';
import type { NodeInfo } from '../api/types.js';
import { isFull } from '../store/nats/failures.js';
import type { Connection } from '../store/nats/setup/connection.js';
import { NAMESPACE_VERSION } from '../store/nats/setup/format.js';
import { openBucket, withRetries } from './buckets.js';

const HEARTBEATS_PER_LEASE = 4;
/** How long a node that joins a full store waits for the other nodes to announce themselves. */
const DISCOVERY_MS = 100;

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

const utilization = ({ awake, maxAwake }: NodeInfo): number => awake / maxAwake;

/**
 * Tracks which nodes are in the cluster. Each node renews its entry in a bucket whose entries expire, so
 * NATS's clock decides when a node is dead. A full store refuses the entries, but the other nodes still see
 * them being sent. A node then counts as alive for as long as its heartbeats arrive.
 */
export class Members {
  readonly leaseMs: number;
  draining = false;

  readonly #connection: Connection;
  readonly #bucket: KV;
  readonly #name: string;
  readonly #load: () => Omit<NodeInfo, 'draining'>;
  /**
   * The other nodes, as of their last heartbeats. This cache is never used to decide that a node with an
   * entry is dead.
   */
  readonly #peers = new Map<string, { info: NodeInfo; at: number }>();
  readonly #listeners: ((outOfTouch: boolean) => void)[] = [];
  #timer: NodeJS.Timeout | undefined;
  #lastHeartbeat: Promise<void> | undefined;
  /** True if the store had no room for this node's latest entry. */
  #unrecorded = false;
  #lastHeartbeatAt = performance.now();

  static async open(
    connection: Connection,
    leaseMs: number,
    load: () => Omit<NodeInfo, 'draining'>,
  ): Promise<Members> {
    const { config } = await openBucket(connection, 'nodes', { history: 1, ttlMs: leaseMs });
    const bucket = await withRetries(() =>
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
    return [...this.#peers.values()].map(({ info }) => info);
  }

  /** Tells `listener` when a node has left, or when this node has been out of touch with NATS. */
  onChange(listener: (outOfTouch: boolean) => void): void {
    this.#listeners.push(listener);
  }

  /** Announces this node, learns of the others, and starts the heartbeat. */
  async join(): Promise<void> {
    // A put to the bucket is also a plain NATS message, so a subscription sees it without a consumer that
    // could fail.
    this.#connection.nc.subscribe(`$KV.${this.#name}.*`, {
      callback: (error, message) => {
        if (error) return;
        const [id, info] = [message.subject.split('.')[2] as string, parse(message.data)];
        const isNew = info && id !== this.self.id && !this.#peers.has(id);
        this.#updatePeer(id, info);
        // The store had no room for this node's entry, so a new node learns of it only from a heartbeat.
        if (isNew && this.#unrecorded && this.#timer) this.#heartbeat();
      },
    });
    await this.announce();
    if (this.#unrecorded) await sleep(DISCOVERY_MS);
    await this.list();
    this.#timer = setInterval(() => this.#heartbeat(), this.leaseMs / HEARTBEATS_PER_LEASE);
  }

  async announce(): Promise<void> {
    await withRetries(() => this.#put());
  }

  /** Lists the living nodes, by asking NATS and not the cache. */
  async list(): Promise<NodeInfo[]> {
    const { self } = this;
    const { state } = await withRetries(() =>
      this.#connection.jsm.streams.info(`KV_${this.#name}`, { subjects_filter: '>' }),
    );
    const recorded = Object.keys(state.subjects ?? {}).map((subject) => subject.split('.')[2] as string);
    const ids = [...new Set([...recorded, ...this.#peers.keys()])];
    const others = await Promise.all(ids.filter((id) => id !== self.id).map((id) => this.find(id)));
    return [self, ...others.flatMap((info) => info ?? [])].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  /** Looks up one living node, by asking NATS and not the cache. */
  async find(id: string): Promise<NodeInfo | undefined> {
    if (id === this.self.id) return this.self;
    if (!/^[\w-]{1,100}$/.test(id)) return undefined;
    const entry = await withRetries(() => this.#bucket.get(id));
    if (!entry && this.#seenRecently(id)) return this.#peers.get(id)?.info;
    const info = parse(entry?.value);
    if (!info || !this.#peers.has(id)) this.#updatePeer(id, info);
    return info;
  }

  async alive(id: string): Promise<boolean> {
    return this.#seenRecently(id) || (await this.find(id)) !== undefined;
  }

  /**
   * Picks the least loaded node that takes actors. Until its next heartbeat, that node is counted as having
   * one more awake actor, so that a burst of choices is spread out.
   */
  choose(fit: (node: NodeInfo) => boolean = () => true): NodeInfo | undefined {
    const late = performance.now() - this.leaseMs / 2;
    const responsive = [...this.#peers.values()].flatMap(({ info, at }) => (at > late ? info : []));
    const nodes = [this.self, ...responsive].filter((node) => !node.draining && fit(node));
    const [best] = nodes.sort((a, b) => utilization(a) - utilization(b));
    const peers = best && this.#peers.get(best.id);
    if (peers) peers.info = { ...best, awake: best.awake + 1 };
    return best;
  }

  /**
   * Stops the heartbeat, and deletes this node's entry. If NATS cannot be reached, the entry expires instead.
   */
  async leave(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#lastHeartbeat;
    await this.#bucket
      .delete(this.self.id)
      .catch((error) => (isFull(error) ? this.#eraseEntry() : undefined))
      .catch(() => {});
  }

  /**
   * Deletes the stream message that holds this node's entry. An ordinary deletion in a bucket is a write, for
   * which a full store has no room.
   */
  async #eraseEntry(): Promise<void> {
    const entry = await this.#bucket.get(this.self.id);
    if (entry) await this.#connection.jsm.streams.deleteMessage(`KV_${this.#name}`, entry.revision, false);
  }

  #seenRecently(id: string): boolean {
    return performance.now() - (this.#peers.get(id)?.at ?? -Infinity) < this.leaseMs / 2;
  }

  async #put(): Promise<void> {
    try {
      await this.#bucket.put(this.self.id, JSON.stringify({ ...this.self, format: NAMESPACE_VERSION }));
      this.#unrecorded = false;
    } catch (error) {
      if (!isFull(error)) throw error;
      this.#unrecorded = true;
    }
  }

  #updatePeer(id: string, info: NodeInfo | undefined): void {
    if (id === this.self.id) return;
    if (info) this.#peers.set(id, { info, at: performance.now() });
    else if (this.#peers.delete(id)) this.#notify(false);
  }

  #notify(outOfTouch: boolean): void {
    for (const listener of this.#listeners) listener(outOfTouch);
  }

  #heartbeat(): void {
    for (const [id, { at }] of this.#peers)
      if (performance.now() - at > this.leaseMs) this.#updatePeer(id, undefined);
    // A heartbeat does not wait for an unanswered earlier one, because it may reach a newly elected NATS
    // leader.
    this.#lastHeartbeat = this.#put().then(
      () => {
        const silence = performance.now() - this.#lastHeartbeatAt;
        this.#lastHeartbeatAt += silence;
        if (silence > this.leaseMs / 2) this.#notify(true);
      },
      () => {},
    );
  }
}
