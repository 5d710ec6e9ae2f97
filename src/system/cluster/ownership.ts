import { performance } from 'node:perf_hooks';
import { ActorError } from '../../protocol/errors.js';
import { notFound } from '../api/names.js';
import type { Ownership } from '../context.js';
import type { LocalExecutor } from '../local-executor.js';
import type { Operation } from '../operation.js';
import { noSuchNode } from '../router.js';
import { isFull } from '../store/nats/failures.js';
import { Fenced } from '../store/store.js';
import type { Members } from './members.js';
import type { Owners } from './owners.js';

/** An actor that has just come stays, or two full nodes could pass it back and forth. */
const SETTLE_MS = 1000;

/** How this node's actors leave it. The store has all of an actor, so only the claim moves. */
export class ClusterOwnership implements Ownership {
  readonly #local: LocalExecutor;
  readonly #members: Members;
  readonly #owners: Owners;

  constructor(local: LocalExecutor, members: Members, owners: Owners) {
    this.#local = local;
    this.#members = members;
    this.#owners = owners;
    local.deps.ownership = this;
    local.deps.direct
      .set('locate', ({ name }) => this.#locate(name))
      .set('migrate', (operation) => this.#migrate(operation));
  }

  async offer(name: string): Promise<void> {
    const { nodeId, slots, framework } = this.#local.deps;
    const { draining } = this.#members;
    const settled = performance.now() - (this.#owners.cached(name)?.seenAt ?? 0) > SETTLE_MS;
    // An app would lose its connections.
    if (!draining && !(slots.full && settled && !framework?.held.has(name))) return;
    const other = this.#members.choose(
      ({ id, awake, maxAwake }) => id !== nodeId && (draining || awake < maxAwake),
    );
    if (!other) return;
    try {
      await this.#transfer(name, other.id);
    } catch (error) {
      // A full store cannot record the move, so the actor wakes here.
      if (isFull(error)) return;
      throw error;
    }
    throw new Fenced(name);
  }

  async confirm(name: string): Promise<void> {
    await this.#owners.confirm(name).catch((error) => {
      if (error instanceof Fenced && this.#owners.cached(name)?.node !== this.#local.deps.nodeId)
        this.#local.deps.framework?.release(name, false);
      throw error;
    });
  }

  /** Lets the calls that are already in the mailbox finish, and turns away those that come later. */
  async handOver(name: string, to: string): Promise<void> {
    await this.#local.perform({ name, method: 'handOver', args: [() => this.#transfer(name, to)] });
  }

  async #transfer(name: string, to: string): Promise<void> {
    await this.#owners.transfer(name, to);
    this.#local.deps.framework?.release(name, false);
  }

  async #locate(name: string): Promise<string> {
    const { nodeId, store } = this.#local.deps;
    const [definition] = await Promise.all([store.getDefinition(name), this.confirm(name)]);
    if (!definition) throw notFound(name);
    const other = this.#members.draining && this.#members.choose();
    if (!other) return nodeId;
    await this.handOver(name, other.id);
    throw new Fenced(name);
  }

  /** Turned away like any other operation, it follows the actor, and ends when that is awake in its new place. */
  async #migrate({ name, args: [to] }: Operation): Promise<string> {
    const { nodeId, store } = this.#local.deps;
    const [definition, node] = await Promise.all([store.getDefinition(name), this.#members.find(String(to))]);
    if (!definition) throw notFound(name);
    if (!node) throw noSuchNode(to);
    if (node.draining)
      throw new ActorError('unavailable', `The node ${node.id} is draining, and takes no actors`);
    if (node.id === nodeId) return this.#local.perform({ name, method: 'size', args: [] }).then(() => nodeId);
    await this.handOver(name, node.id);
    throw new Fenced(name);
  }
}
