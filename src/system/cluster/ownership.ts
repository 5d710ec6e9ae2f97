import { performance } from 'node:perf_hooks';
import { ActorError } from '../../protocol/errors.js';
import { notFound } from '../api/names.js';
import type { Framework } from '../framework.js';
import type { OperationTarget } from '../operation.js';
import { noSuchNode, type Ownership } from '../router.js';
import type { AwakeSlots } from '../scheduler/slots.js';
import { isFull } from '../store/nats/failures.js';
import { Fenced, type Store } from '../store/store.js';
import type { Members } from './members.js';
import type { Owners } from './owners.js';
import type { RpcClient } from './rpc-client.js';

/**
 * An actor that has just arrived stays for this long. Otherwise two full nodes could pass it back and forth.
 */
const SETTLE_MS = 1000;
/** How long a migration waits for its target to load the actor. After that, the actor moves all the same. */
const PRELOAD_MS = 10_000;

export interface ClusterOwnershipDeps {
  readonly nodeId: string;
  readonly store: Store;
  readonly slots: Pick<AwakeSlots, 'full'>;
  readonly framework: Pick<Framework, 'hostedApps' | 'release'>;
  /** Runs operations on this node, without routing them. */
  readonly local: OperationTarget;
  readonly members: Members;
  readonly owners: Owners;
  readonly rpcClient: Pick<RpcClient, 'preload'>;
}

/** Moves this node's actors to other nodes. The store has all of an actor's data, so only the claim has to move. */
export class ClusterOwnership implements Ownership {
  readonly #deps: ClusterOwnershipDeps;
  readonly #members: Members;
  readonly #owners: Owners;

  constructor(deps: ClusterOwnershipDeps) {
    this.#deps = deps;
    this.#members = deps.members;
    this.#owners = deps.owners;
  }

  async offer(name: string): Promise<void> {
    const { nodeId, slots, framework } = this.#deps;
    const { draining } = this.#members;
    const settled = performance.now() - (this.#owners.cached(name)?.seenAt ?? 0) > SETTLE_MS;
    // An app does not move just to make room, because it would lose its connections.
    if (!draining && !(slots.full && settled && !framework.hostedApps.has(name))) return;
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
      if (error instanceof Fenced && this.#owners.cached(name)?.node !== this.#deps.nodeId)
        this.#deps.framework.release(name, false);
      throw error;
    });
  }

  /**
   * Gives an actor to the node `to`. The calls already in its mailbox finish here, and later ones are routed
   * again.
   */
  async handOver(name: string, to: string): Promise<void> {
    await this.#deps.local.perform({ name, method: 'handOver', args: [() => this.#transfer(name, to)] });
  }

  async locate(name: string): Promise<string> {
    const { nodeId, store } = this.#deps;
    const [definition] = await Promise.all([store.getDefinition(name), this.confirm(name)]);
    if (!definition) throw notFound(name);
    const other = this.#members.draining && this.#members.choose();
    if (!other) return nodeId;
    await this.handOver(name, other.id);
    throw new Fenced(name);
  }

  /**
   * Hands the actor over and rejects with `Fenced`. The operation is then routed to the new owner like any
   * other, and ends there once the actor is awake.
   */
  async migrate(name: string, to: string): Promise<string> {
    const { nodeId, store } = this.#deps;
    const [definition, node] = await Promise.all([store.getDefinition(name), this.#members.find(String(to))]);
    if (!definition) throw notFound(name);
    if (!node) throw noSuchNode(to);
    if (node.draining)
      throw new ActorError('unavailable', `The node ${node.id} is draining, and takes no actors`);
    if (node.id === nodeId)
      return this.#deps.local.perform({ name, method: 'size', args: [] }).then(() => nodeId);
    await this.#preload(name, node.id);
    await this.handOver(name, node.id);
    throw new Fenced(name);
  }

  /**
   * Has the node `to` load the actor as it is now, while its calls go on here. A hand-over that follows then pauses
   * them only for what has changed since.
   */
  async #preload(name: string, to: string): Promise<void> {
    const { stored } = await this.#deps.local.perform({ name, method: 'checkpoint', args: [] });
    await stored;
    await this.#deps.rpcClient.preload(to, name, PRELOAD_MS);
  }

  async #transfer(name: string, to: string): Promise<void> {
    await this.#owners.transfer(name, to);
    this.#deps.framework.release(name, false);
  }
}
