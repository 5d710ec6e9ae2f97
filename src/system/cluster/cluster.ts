import { noop } from '../../io/prepared-command.js';
import { sleep } from '../../protocol/timers.js';
import { DEFAULT_MAILBOX } from '../../supervisor/config.js';
import { mailboxFull } from '../../supervisor/mailbox.js';
import type { Settings } from '../api/options.js';
import type { ActorInfo, ListOptions, NodeInfo } from '../api/types.js';
import { CLOSING_GRACE_MS, closed, LocalExecutor } from '../local-executor.js';
import { MAKING_OR_REMOVING, type Operation } from '../operation.js';
import { mapConcurrently } from '../parallel.js';
import { noOtherNode, type Router } from '../router.js';
import { type Connection, connectNats } from '../store/nats/setup/connection.js';
import { openNatsStore } from '../store/nats/store.js';
import { Fenced } from '../store/store.js';
import { currentTurn } from '../turn/turn.js';
import { Members } from './members.js';
import { OutboundQueue, type OutboundQueueDeps } from './outbound-queue.js';
import { Owners } from './owners.js';
import { ClusterOwnership } from './ownership.js';
import { RpcClient, unknownOutcome } from './rpc-client.js';
import { RpcServer } from './rpc-server.js';
import { ALL_NODES, type MessageBody, NodeTransport } from './transport.js';

const DEFAULT_LEASE_MS = 4000;
const LIST_AWAKE_MS = 1000;
/** Past the lease: far longer than a node goes on asking after an answer. */
const KEEP_REPLY_MS = 30_000;
const CONCURRENT_MOVES = 16;

/** One node of a system on NATS: takes any operation, and sees that the actor's owner runs it. */
class Cluster implements Router {
  readonly local: LocalExecutor;
  onBroadcast?: (bytes: Uint8Array) => void;
  onMembershipChange?: (outOfTouch: boolean) => void;
  readonly #connection: Connection;
  readonly #members: Members;
  readonly #ownership: ClusterOwnership;
  readonly #rpcServer: RpcServer;
  readonly #deps: OutboundQueueDeps;
  readonly #queues = new Map<string, OutboundQueue>();
  #lastSerial = 0;
  #closing: Promise<void> | undefined;

  constructor(
    connection: Connection,
    local: LocalExecutor,
    members: Members,
    owners: Owners,
    transport: NodeTransport,
  ) {
    const rpcClient = new RpcClient(transport, members);
    const performHere = (operation: Operation) => this.#performHere(operation);
    this.local = local;
    this.#connection = connection;
    this.#members = members;
    this.#ownership = new ClusterOwnership(local, members, owners);
    this.#rpcServer = new RpcServer(local, transport, owners, performHere, members.leaseMs + KEEP_REPLY_MS);
    this.#deps = {
      nodeId: local.deps.nodeId,
      owners,
      transport,
      rpcClient,
      performHere,
      onEmpty: (name) => this.#queues.delete(name),
    };
    members.onMembershipChange = (outOfTouch) => this.onMembershipChange?.(outOfTouch);
    transport.listen((from, message) => {
      rpcClient.receive(from, message);
      this.#rpcServer.receive(from, message);
      if (message[0] !== 'broadcast') return;
      if (Array.isArray(message[1])) transport.unwrap(message[1]).then(this.onBroadcast).catch(noop);
      else this.onBroadcast?.(message[1]);
    });
  }

  get isLeader(): boolean {
    const { self, others } = this.#members;
    return [self, ...others].every(({ id, draining }) => id >= self.id || draining);
  }

  perform(operation: Operation): Promise<unknown> {
    return this.#closing && !currentTurn() ? Promise.reject(closed()) : this.#route(operation);
  }

  async list(options: ListOptions): Promise<ActorInfo[]> {
    if (this.#closing) throw closed();
    const asking = this.#members.others.map(
      ({ id }) => this.#deps.rpcClient.listAwake(id, LIST_AWAKE_MS) as Promise<ActorInfo[]>,
    );
    const [own, ...elsewhere] = await Promise.all([this.local.list(options), ...asking]);
    const awake = new Map(elsewhere.flat().map((info) => [info.name, info]));
    return own.map((info) => (info.status === 'awake' ? info : (awake.get(info.name) ?? info)));
  }

  async nodes(): Promise<NodeInfo[]> {
    if (this.#closing) throw closed();
    return this.#members.list();
  }

  broadcast(bytes: Uint8Array): void {
    if (this.#members.others.length === 0) return;
    const { transport } = this.#deps;
    const [wrapped, send] = [
      transport.wrap(bytes),
      (body: MessageBody) => transport.send(ALL_NODES, ['broadcast', body]),
    ];
    if (wrapped instanceof Promise) wrapped.then(send, noop);
    else send(wrapped);
  }

  async drain(): Promise<void> {
    const { nodeId } = this.#deps;
    const nodes = await this.#members.list();
    if (!nodes.some(({ id, draining }) => id !== nodeId && !draining)) throw noOtherNode();
    this.#members.draining = true;
    await this.#members.announce();
    // An actor that is not here yet, or hibernates, is passed on when it is next called.
    const { runners, deps } = this.local;
    const names = new Set([...runners.keys(), ...(deps.framework?.held.keys() ?? [])]);
    await mapConcurrently(names, CONCURRENT_MOVES, async (name) => {
      const node = this.#members.choose();
      if (!node) throw noOtherNode();
      const isApp = deps.framework?.held.has(name);
      await this.#ownership.handOver(name, node.id).catch((error) => {
        // A removal cuts off all that waits ahead of it, and leaves nothing to move.
        const removed = error.code === 'stopped' && !this.#closing;
        if (!(error instanceof Fenced) && !removed) throw error;
      });
      // No caller may ever come to wake an app, whose timers must go on.
      if (isApp) await this.#route({ name, method: 'size', args: [] }).catch(noop);
    });
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  #route(operation: Operation): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { name } = operation;
      const serial = ++this.#lastSerial;
      const queue = this.#queues.get(name) ?? new OutboundQueue(this.#deps, name, serial);
      // The owner keeps the actor's own limit. This one bounds what waits here while there is no owner.
      const most = Math.max(this.local.deps.settings.limits?.mailbox ?? 0, DEFAULT_MAILBOX);
      if (queue.size > most) throw mailboxFull(most);
      this.#queues.set(name, queue);
      queue.add(this.local.createPending(operation, resolve, reject));
    });
  }

  async #close(): Promise<void> {
    const grace = new AbortController();
    const emptied = async () => {
      await this.drain().catch(noop);
      while (this.#queues.size > 0) await sleep(10, undefined, grace);
    };
    await Promise.race([emptied(), sleep(CLOSING_GRACE_MS, undefined, grace)]);
    grace.abort();
    this.#members.draining = this.#rpcServer.closing = true;
    await this.#members.leave();
    try {
      await this.local.close(this.#queues.size > 0 ? 0 : undefined);
      await this.#rpcServer.idle();
      await Promise.race([this.#connection.nc.flush().catch(noop), sleep(1000, undefined, { ref: false })]);
    } finally {
      this.#deps.rpcClient.close(unknownOutcome('The system is closed'));
      await this.#connection.close();
    }
  }

  #performHere(operation: Operation): Promise<unknown> {
    const { name, method } = operation;
    const performed = this.local.perform(operation);
    if (!MAKING_OR_REMOVING.includes(method)) return performed;
    // A name without an actor needs no owner.
    return performed.finally(async () => {
      const { owners } = this.#deps;
      const gone = await this.local.deps.store.getDefinition(name).then((found) => !found, noop);
      if (gone && !this.local.runners.get(name)?.busy) await owners.transfer(name, '').catch(noop);
    });
  }
}

export async function joinCluster(settings: Settings, equip: (router: Router) => void): Promise<Router> {
  const { leaseMs = DEFAULT_LEASE_MS, ...options } = settings.nats ?? {};
  const connection = await connectNats(settings.store, options);
  try {
    const store = await openNatsStore(connection);
    const local = new LocalExecutor(settings, store);
    const members = await Members.open(connection, leaseMs, () => local.load);
    const owners = await Owners.open(connection, members, store);
    const cluster = new Cluster(
      connection,
      local,
      members,
      owners,
      await NodeTransport.open(connection, local.deps.nodeId),
    );
    equip(cluster);
    await members.join();
    return cluster;
  } catch (error) {
    await connection.close();
    throw error;
  }
}
