import { AsyncResource } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { noop } from '../io/prepared-command.js';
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
import { ActorRunner, LIFE_CYCLE } from './scheduler/actor-runner.js';
import { DeadlockDetector, limitQueueTime } from './scheduler/deadlock.js';
import { takeFinalCheckpoints } from './scheduler/final-checkpoints.js';
import { PendingOperation } from './scheduler/operation-queue.js';
import { PendingCheckpoints } from './scheduler/pending-checkpoints.js';
import { AwakeSlots } from './scheduler/slots.js';
import { WakeLimiter } from './scheduler/wake-limiter.js';
import type { Store } from './store/store.js';
import { METHODS } from './turn/handlers.js';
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
export class LocalExecutor {
  readonly deps: SystemContext;
  readonly runners = new Map<string, ActorRunner>();
  readonly #deadlocks = new DeadlockDetector();
  readonly #handled: boolean;
  #closing: Promise<void> | undefined;
  #onGone: (() => void) | undefined;

  constructor(settings: Settings, store: Store) {
    this.deps = {
      nodeId: newNodeId(),
      openedAt: Date.now(),
      settings,
      store,
      slots: new AwakeSlots(settings.maxAwake, settings.waitMs),
      pendingCheckpoints: new PendingCheckpoints(),
      wakeLimiter: new WakeLimiter(),
      configs: new ActorConfigs(store, settings),
      methods: new Map(METHODS),
      direct: new Map([['describe', ({ name }) => describe(this.deps, name, this.runners.get(name))]]),
    };
    this.#handled = Boolean(settings.onImport || settings.imports);
  }

  get load(): Omit<NodeInfo, 'draining'> {
    const { nodeId, slots } = this.deps;
    return { id: nodeId, awake: slots.used, maxAwake: slots.capacity };
  }

  /** Notes who is asking, for when the job runs. */
  createPending(
    operation: Operation,
    resolve: PendingOperation['resolve'],
    reject: PendingOperation['reject'],
  ): PendingOperation {
    const pending = new PendingOperation(operation, resolve, reject);
    pending.fromHandler = operation.fromHandler === true || currentTurn() !== undefined;
    if (this.#handled) pending.origin = new AsyncResource('ActorCall', NO_DESTROY_HOOK);
    return pending;
  }

  perform(operation: Operation): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { name, method, signal } = operation;
      const { methods, direct, framework, settings, store } = this.deps;
      const caller = currentTurn();
      // A call that is being finished may still need others.
      if (this.#closing && !caller) throw closed();
      if (signal?.aborted) throw aborted(signal);
      if (!methods.has(method) && !LIFE_CYCLE.includes(method)) {
        const run = direct.get(method);
        if (!run) throw new ActorError('invalid_args', `There is no operation ${show(method)}`);
        return resolve(run(operation));
      }
      const pending = this.createPending(operation, resolve, reject);
      const runner = this.#runner(name);
      if (method === 'remove') {
        for (const last of framework?.beforeRemove(name) ?? [])
          runner.add(Object.assign(this.createPending(last, noop, noop), { exempt: true }));
      }
      if (caller) this.#deadlocks.watch(caller, pending, runner.queue);
      if (pending.fromHandler && (!caller || store.shared))
        limitQueueTime(runner.queue, pending, settings.waitMs);
      runner.add(pending);
    });
  }

  async list(options: ListOptions): Promise<ActorInfo[]> {
    if (this.#closing) throw closed();
    const stored = await this.deps.store.list(options);
    await Promise.all(stored.flatMap(([name]) => this.runners.get(name)?.actor?.measure() ?? []));
    return stored.map(([name, definition]) => infoOf(name, definition, this.runners.get(name)));
  }

  /** The actors that are awake here. */
  async listAwake(): Promise<ActorInfo[]> {
    const awake = [...this.runners.values()].flatMap(({ actor }) => actor ?? []);
    await Promise.all(awake.map((actor) => actor.measure()));
    return awake.map(({ name, definition }) => infoOf(name, definition, this.runners.get(name)));
  }

  close(graceMs = CLOSING_GRACE_MS): Promise<void> {
    this.#closing ??= this.#close(graceMs);
    return this.#closing;
  }

  async #close(graceMs: number): Promise<void> {
    const cutOff = setInterval(() => {
      for (const runner of this.runners.values()) runner.interrupt(closed());
    }, graceMs);
    this.deps.pendingCheckpoints.close();
    this.deps.slots.close();
    while (this.runners.size > 0) {
      await new Promise<void>((resolve) => {
        this.#onGone = resolve;
      });
    }
    clearInterval(cutOff);
    await takeFinalCheckpoints(this.deps);
    await this.deps.store.close();
  }

  #runner(name: string): ActorRunner {
    let runner = this.runners.get(name);
    if (!runner) {
      runner = new ActorRunner(this.deps, name, (gone) => {
        if (this.runners.get(name) === gone) this.runners.delete(name);
        this.#onGone?.();
      });
      this.runners.set(name, runner);
    }
    return runner;
  }
}
