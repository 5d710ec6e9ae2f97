import { AsyncResource } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { nothing } from '../io/prepared-command.js';
import { ActorError, show } from '../protocol/errors.js';
import { clearInterval, setInterval } from '../protocol/timers.js';
import { NO_DESTROY_HOOK } from '../supervisor/access.js';
import { aborted } from '../supervisor/mailbox.js';
import type { Settings } from './api/options.js';
import type { ActorInfo, ListOptions, NodeInfo } from './api/types.js';
import { ActorConfigs } from './configs.js';
import type { SystemContext } from './context.js';
import { describe, infoOf } from './describe.js';
import type { Operation } from './operation.js';
import { boundWait, Waits } from './scheduler/deadlock.js';
import { takeFinalCheckpoints } from './scheduler/final-checkpoints.js';
import { PendingOperation } from './scheduler/operation-queue.js';
import { PendingCheckpoints } from './scheduler/pending-checkpoints.js';
import { LIFE_CYCLE, Resident } from './scheduler/resident.js';
import { Slots } from './scheduler/slots.js';
import { WakeLimiter } from './scheduler/wake-limiter.js';
import type { Store } from './store/store.js';
import { METHODS } from './turn/methods.js';
import { currentTurn } from './turn/turn.js';

export const CLOSING_GRACE_MS = 10_000;

export const closed = (): ActorError => new ActorError('stopped', 'The system is closed');

const newNodeId = (): string =>
  `${
    hostname()
      .replace(/\..*|[^\w-]/g, '')
      .slice(0, 24) || 'node'
  }-${randomBytes(4).toString('hex')}`;

/** Runs operations on the actors of a store, in this process. */
export class Engine {
  readonly site: SystemContext;
  readonly residents = new Map<string, Resident>();
  readonly #waits = new Waits();
  readonly #handled: boolean;
  #closing: Promise<void> | undefined;
  #onGone: (() => void) | undefined;

  constructor(settings: Settings, store: Store) {
    this.site = {
      nodeId: newNodeId(),
      openedAt: Date.now(),
      settings,
      store,
      slots: new Slots(settings.maxAwake, settings.waitMs),
      pendingCheckpoints: new PendingCheckpoints(),
      wakeLimiter: new WakeLimiter(),
      configs: new ActorConfigs(store, settings),
      methods: new Map(METHODS),
      direct: new Map([['describe', ({ name }) => describe(this.site, name, this.residents.get(name))]]),
    };
    this.#handled = Boolean(settings.onImport || settings.imports);
  }

  get load(): Omit<NodeInfo, 'draining'> {
    const { nodeId, slots } = this.site;
    return { id: nodeId, awake: slots.used, maxAwake: slots.most };
  }

  /** Notes who is asking, for when the job runs. */
  jobFor(
    operation: Operation,
    resolve: PendingOperation['resolve'],
    reject: PendingOperation['reject'],
  ): PendingOperation {
    const job = new PendingOperation(operation, resolve, reject);
    job.urgent = operation.urgent === true || currentTurn() !== undefined;
    if (this.#handled) job.origin = new AsyncResource('ActorCall', NO_DESTROY_HOOK);
    return job;
  }

  perform(operation: Operation): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { name, method, signal } = operation;
      const { methods, direct, framework, settings, store } = this.site;
      const caller = currentTurn();
      // A call that is being finished may still need others.
      if (this.#closing && !caller) throw closed();
      if (signal?.aborted) throw aborted(signal);
      if (!methods.has(method) && !LIFE_CYCLE.includes(method)) {
        const run = direct.get(method);
        if (!run) throw new ActorError('invalid_args', `There is no operation ${show(method)}`);
        return resolve(run(operation));
      }
      const job = this.jobFor(operation, resolve, reject);
      const resident = this.#resident(name);
      if (method === 'remove') {
        for (const last of framework?.beforeRemove(name) ?? [])
          resident.add(Object.assign(this.jobFor(last, nothing, nothing), { exempt: true }));
      }
      if (caller) this.#waits.watch(caller, job, resident.jobs);
      if (job.urgent && (!caller || store.shared)) boundWait(resident.jobs, job, settings.waitMs);
      resident.add(job);
    });
  }

  async list(options: ListOptions): Promise<ActorInfo[]> {
    if (this.#closing) throw closed();
    const stored = await this.site.store.list(options);
    await Promise.all(stored.flatMap(([name]) => this.residents.get(name)?.instance?.measure() ?? []));
    return stored.map(([name, definition]) => infoOf(name, definition, this.residents.get(name)));
  }

  /** The actors that are awake here. */
  async census(): Promise<ActorInfo[]> {
    const awake = [...this.residents.values()].flatMap(({ instance }) => instance ?? []);
    await Promise.all(awake.map((instance) => instance.measure()));
    return awake.map(({ name, definition }) => infoOf(name, definition, this.residents.get(name)));
  }

  close(graceMs = CLOSING_GRACE_MS): Promise<void> {
    this.#closing ??= this.#close(graceMs);
    return this.#closing;
  }

  async #close(graceMs: number): Promise<void> {
    const cutOff = setInterval(() => {
      for (const resident of this.residents.values()) resident.interrupt(closed());
    }, graceMs);
    this.site.pendingCheckpoints.close();
    this.site.slots.close();
    while (this.residents.size > 0) {
      await new Promise<void>((resolve) => {
        this.#onGone = resolve;
      });
    }
    clearInterval(cutOff);
    await takeFinalCheckpoints(this.site);
    await this.site.store.close();
  }

  #resident(name: string): Resident {
    let resident = this.residents.get(name);
    if (!resident) {
      resident = new Resident(this.site, name, (gone) => {
        if (this.residents.get(name) === gone) this.residents.delete(name);
        this.#onGone?.();
      });
      this.residents.set(name, resident);
    }
    return resident;
  }
}
