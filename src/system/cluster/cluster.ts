import { nothing } from '../../io/prepared-command.js';
import { sleep } from '../../protocol/timers.js';
import { DEFAULT_MAILBOX } from '../../supervisor/config.js';
import { mailboxFull } from '../../supervisor/mailbox.js';
import type { Settings } from '../api/options.js';
import type { ActorInfo, ListOptions, NodeInfo } from '../api/types.js';
import { CLOSING_GRACE_MS, closed, Engine } from '../engine.js';
import { MAKING_OR_REMOVING, type Operation } from '../operation.js';
import { inParallel } from '../parallel.js';
import { nowhereToGo, type Router } from '../router.js';
import { type Connection, connectNats } from '../store/nats/connection.js';
import { openNatsStore } from '../store/nats/store.js';
import { Fenced } from '../store/store.js';
import { currentTurn } from '../turn/turn.js';
import { Caller, unknownFate } from './caller.js';
import { Lane, type Roads } from './lane.js';
import { Members } from './members.js';
import { Moving } from './moving.js';
import { Owners } from './owners.js';
import { EVERYONE, type Parcel, Post } from './post.js';
import { Reception } from './reception.js';

const DEFAULT_LEASE_MS = 4000;
const CENSUS_MS = 1000;
/** Past the lease: far longer than a node goes on asking after an answer. */
const PROBED_MS = 30_000;
const MOVES_AT_ONCE = 16;

/** One node of a system on NATS: takes any operation, and sees that the actor's owner runs it. */
class Cluster implements Router {
  readonly engine: Engine;
  onBroadcast?: (bytes: Uint8Array) => void;
  onMembershipChange?: (outOfTouch: boolean) => void;
  readonly #connection: Connection;
  readonly #members: Members;
  readonly #moving: Moving;
  readonly #reception: Reception;
  readonly #roads: Roads;
  readonly #lanes = new Map<string, Lane>();
  #lastSerial = 0;
  #closing: Promise<void> | undefined;

  constructor(connection: Connection, engine: Engine, members: Members, owners: Owners, post: Post) {
    const caller = new Caller(post, members);
    const performHere = (operation: Operation) => this.#performHere(operation);
    this.engine = engine;
    this.#connection = connection;
    this.#members = members;
    this.#moving = new Moving(engine, members, owners);
    this.#reception = new Reception(engine, post, owners, performHere, members.leaseMs + PROBED_MS);
    this.#roads = {
      nodeId: engine.site.nodeId,
      owners,
      post,
      caller,
      performHere,
      onEmpty: (name) => this.#lanes.delete(name),
    };
    members.onMembershipChange = (outOfTouch) => this.onMembershipChange?.(outOfTouch);
    post.listen((from, message) => {
      caller.receive(from, message);
      this.#reception.receive(from, message);
      if (message[0] !== 'broadcast') return;
      if (Array.isArray(message[1])) post.unwrap(message[1]).then(this.onBroadcast).catch(nothing);
      else this.onBroadcast?.(message[1]);
    });
  }

  get leads(): boolean {
    const { self, others } = this.#members;
    return [self, ...others].every(({ id, draining }) => id >= self.id || draining);
  }

  perform(operation: Operation): Promise<unknown> {
    return this.#closing && !currentTurn() ? Promise.reject(closed()) : this.#route(operation);
  }

  async list(options: ListOptions): Promise<ActorInfo[]> {
    if (this.#closing) throw closed();
    const asking = this.#members.others.map(
      ({ id }) => this.#roads.caller.census(id, CENSUS_MS) as Promise<ActorInfo[]>,
    );
    const [own, ...elsewhere] = await Promise.all([this.engine.list(options), ...asking]);
    const awake = new Map(elsewhere.flat().map((info) => [info.name, info]));
    return own.map((info) => (info.status === 'awake' ? info : (awake.get(info.name) ?? info)));
  }

  async nodes(): Promise<NodeInfo[]> {
    if (this.#closing) throw closed();
    return this.#members.list();
  }

  broadcast(bytes: Uint8Array): void {
    if (this.#members.others.length === 0) return;
    const { post } = this.#roads;
    const [news, send] = [post.wrap(bytes), (parcel: Parcel) => post.send(EVERYONE, ['broadcast', parcel])];
    if (news instanceof Promise) news.then(send, nothing);
    else send(news);
  }

  async drain(): Promise<void> {
    const { nodeId } = this.#roads;
    const nodes = await this.#members.list();
    if (!nodes.some(({ id, draining }) => id !== nodeId && !draining)) throw nowhereToGo();
    this.#members.draining = true;
    await this.#members.announce();
    // An actor that is not here yet, or hibernates, is passed on when it is next called.
    const { residents, site } = this.engine;
    const names = new Set([...residents.keys(), ...(site.framework?.held.keys() ?? [])]);
    await inParallel(names, MOVES_AT_ONCE, async (name) => {
      const node = this.#members.choose();
      if (!node) throw nowhereToGo();
      const isApp = site.framework?.held.has(name);
      await this.#moving.handOver(name, node.id).catch((error) => {
        // A removal cuts off all that waits ahead of it, and leaves nothing to move.
        const removed = error.code === 'stopped' && !this.#closing;
        if (!(error instanceof Fenced) && !removed) throw error;
      });
      // No caller may ever come to wake an app, whose timers must go on.
      if (isApp) await this.#route({ name, method: 'size', args: [] }).catch(nothing);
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
      const lane = this.#lanes.get(name) ?? new Lane(this.#roads, name, serial);
      // The owner keeps the actor's own limit. This one bounds what waits here while there is no owner.
      const most = Math.max(this.engine.site.settings.limits?.mailbox ?? 0, DEFAULT_MAILBOX);
      if (lane.size > most) throw mailboxFull(most);
      this.#lanes.set(name, lane);
      lane.add(this.engine.jobFor(operation, resolve, reject));
    });
  }

  async #close(): Promise<void> {
    const patience = new AbortController();
    const emptied = async () => {
      await this.drain().catch(nothing);
      while (this.#lanes.size > 0) await sleep(10, undefined, patience);
    };
    await Promise.race([emptied(), sleep(CLOSING_GRACE_MS, undefined, patience)]);
    patience.abort();
    this.#members.draining = this.#reception.closing = true;
    await this.#members.leave();
    try {
      await this.engine.close(this.#lanes.size > 0 ? 0 : undefined);
      await this.#reception.quiet();
      await Promise.race([
        this.#connection.nc.flush().catch(nothing),
        sleep(1000, undefined, { ref: false }),
      ]);
    } finally {
      this.#roads.caller.close(unknownFate('The system is closed'));
      await this.#connection.close();
    }
  }

  #performHere(operation: Operation): Promise<unknown> {
    const { name, method } = operation;
    const performed = this.engine.perform(operation);
    if (!MAKING_OR_REMOVING.includes(method)) return performed;
    // A name without an actor needs no owner.
    return performed.finally(async () => {
      const { owners } = this.#roads;
      const gone = await this.engine.site.store.getDefinition(name).then((found) => !found, nothing);
      if (gone && !this.engine.residents.get(name)?.busy) await owners.pass(name, '').catch(nothing);
    });
  }
}

export async function joinCluster(settings: Settings, equip: (router: Router) => void): Promise<Router> {
  const { leaseMs = DEFAULT_LEASE_MS, ...options } = settings.nats ?? {};
  const connection = await connectNats(settings.store, options);
  try {
    const store = await openNatsStore(connection);
    const engine = new Engine(settings, store);
    const members = await Members.open(connection, leaseMs, () => engine.load);
    const owners = await Owners.open(connection, members, store);
    const cluster = new Cluster(
      connection,
      engine,
      members,
      owners,
      await Post.open(connection, engine.site.nodeId),
    );
    equip(cluster);
    await members.join();
    return cluster;
  } catch (error) {
    await connection.close();
    throw error;
  }
}
