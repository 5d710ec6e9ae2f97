import { AsyncResource } from 'node:async_hooks';
import { noop } from '../../io/prepared-command.js';
import { type ActorError, isTrap } from '../../protocol/errors.js';
import { clearTimeout, setTimeout } from '../../protocol/timers.js';
import { NO_DESTROY_HOOK } from '../access.js';
import type { ActorConfig } from '../config.js';
import type { StateCell } from '../imports/import-route.js';
import { ActorLifecycle, STOPPED } from '../lifecycle.js';
import { asActorError, type PendingCommand } from '../pending-command.js';
import type { StartingPoint } from './starting-point.js';
import { Task } from './task.js';

/** The wait after a replacement has failed to start. It doubles with each failure, up to the longest. */
const FIRST_RETRY_MS = 25;
const LONGEST_RETRY_MS = 2000;

/** What a pooled actor tells its pool. */
export interface PoolListener {
  /** The actor can take a call. */
  onFree(actor: PooledActor): void;
  /** The actor's instance has ended, and another is being started. */
  onFailed(actor: PooledActor): void;
  /** A replacement could not start. It will be tried again. */
  onStartFailed(error: ActorError): void;
}

/** Whether user code can run while the guest waits for it. */
const hasHandlers = ({ handler, namedRouter, bindings, grants }: ActorConfig): boolean =>
  bindings.functions.size > 0 || (handler ?? namedRouter ?? grants.stdout ?? grants.stderr) !== undefined;

/** One place in a pool. It runs one call at a time, and replaces its instance when that fails. */
export class PooledActor {
  /** The call or initialisation under way. It is tracked only if it has handlers, since tracking slows promises. */
  task: Task | undefined;
  /** True from when the actor is given a call until that call has settled. */
  hasCall = false;
  /** How many attempts in a row to start a replacement have failed. */
  failedStarts = 0;
  readonly #lifecycle: ActorLifecycle;
  readonly #startingPoint: StartingPoint;
  readonly #pool: PoolListener;
  readonly #hasHandlers: boolean;
  readonly #stopping = new AbortController();
  #starting: Promise<unknown> = Promise.resolve();
  #retryTimer: NodeJS.Timeout | undefined;
  /** Resolves when the last reset has ended in any way. */
  #resetting: Promise<unknown> | undefined;

  constructor(config: ActorConfig, startingPoint: StartingPoint, pool: PoolListener) {
    this.#lifecycle = new ActorLifecycle(config, undefined);
    this.#startingPoint = startingPoint;
    this.#pool = pool;
    this.#hasHandlers = hasHandlers(config);
    this.#lifecycle.onDeath = () => this.#replace();
    this.#lifecycle.afterEach((_, error) => this.#afterCommand(error));
  }

  /** The cell that holds this actor's host state. */
  get cell(): StateCell {
    return this.#lifecycle.callSettings.cell;
  }

  get inImport(): boolean {
    return this.#lifecycle.inImport;
  }

  /** Creates an instance, and reports the actor as free. Rejects if that fails. */
  start(): Promise<void> {
    const starting = this.#start();
    this.#starting = starting.catch(noop);
    return starting;
  }

  /** Runs a call. The actor must be free, and the call's signal must not have aborted. */
  run(pending: PendingCommand): void {
    const { origin, callSettings } = pending;
    this.hasCall = true;
    if (origin && (this.#hasHandlers || callSettings.handler)) {
      const task = new Task();
      this.task = task;
      pending.origin = origin.runInAsyncScope(() =>
        task.run(() => new AsyncResource('ActorCall', NO_DESTROY_HOOK)),
      );
    }
    this.#lifecycle.submit(pending);
  }

  /** Ends the actor for good. Resolves when its thread has been released. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    clearTimeout(this.#retryTimer);
    // A reset runs no guest code. Letting it finish keeps the thread usable for the next actor.
    if (!this.hasCall) await this.#resetting;
    this.#endTask();
    await Promise.all([this.#lifecycle.stop(), this.#starting]);
  }

  async #start(): Promise<void> {
    const { signal } = this.#stopping;
    const boot = () => this.#startingPoint.boot({ ...this.#lifecycle.callSettings, signal });
    this.task = this.#hasHandlers ? new Task() : undefined;
    const session = await (this.task ? this.task.run(boot) : boot()).finally(() => this.#endTask());
    if (signal.aborted) return session.end(STOPPED);
    this.failedStarts = 0;
    this.#lifecycle.adopt(session);
    this.#pool.onFree(this);
  }

  #endTask(): void {
    if (this.task) this.task.ended = true;
    this.task = undefined;
    this.hasCall = false;
  }

  /** Called when the worker has answered a call or a reset. */
  #afterCommand(error: ActorError | undefined): void {
    const wasCall = this.hasCall;
    this.#endTask();
    if (wasCall && this.#startingPoint.reset)
      this.#resetting = this.#startingPoint.reset(this.#lifecycle).catch(noop);
    // A trap may leave the guest's data half changed, and a failed reset leaves it unknown.
    else if (error && (!wasCall || isTrap(error))) this.#replace();
    else this.#pool.onFree(this);
  }

  #replace(): void {
    this.#endTask();
    const released = this.#lifecycle.pause(STOPPED);
    if (this.#stopping.signal.aborted) return;
    this.#starting = released.then(() => this.#restart());
    this.#pool.onFailed(this);
  }

  #restart(): void {
    const { signal } = this.#stopping;
    if (signal.aborted) return;
    this.start().catch((thrown) => {
      if (signal.aborted) return;
      const waitMs = Math.min(FIRST_RETRY_MS * 2 ** this.failedStarts++, LONGEST_RETRY_MS);
      // Calls that wait keep the process alive by themselves.
      this.#retryTimer = setTimeout(() => this.#restart(), waitMs).unref();
      this.#pool.onStartFailed(asActorError(thrown));
    });
  }
}
