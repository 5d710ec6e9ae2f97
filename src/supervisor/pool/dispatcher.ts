import { ActorError } from '../../protocol/errors.js';
import { clearTimeout, nextTick, setTimeout } from '../../protocol/timers.js';
import type { CommandTarget } from '../access.js';
import type { ActorConfig } from '../config.js';
import { defaultCallSettings, SUSPECT_DEADLOCK_MS } from '../lifecycle.js';
import { aborted, Mailbox } from '../mailbox.js';
import type { CallSettings, PendingCommand } from '../pending-command.js';
import { PooledActor, type PoolListener } from './pooled-actor.js';
import type { StartingPoint } from './starting-point.js';
import { Task } from './task.js';

const POOL_STOPPED = new ActorError('stopped', 'The pool was stopped');

/** True if an actor cannot be counted on to become free: it fails to start, or its handler waits for the pool. */
const isStuck = ({ failedStarts, task }: PooledActor): boolean =>
  failedStarts > 0 || (task?.queuedCalls ?? 0) > 0;

/** A pool's actors and its queue. It hands each call to a free actor, in order of arrival. */
export class Dispatcher implements CommandTarget, PoolListener {
  readonly config: ActorConfig;
  /** The defaults for calls. Their cell is a placeholder for the cell of the actor that gets the call. */
  readonly callSettings: CallSettings;
  readonly #actors: readonly PooledActor[];
  /** The actor that was used last is taken first, because its thread is the likeliest to be awake. */
  #free: PooledActor[] = [];
  /** The calls that wait for an actor. This mailbox has no consumer, so it only keeps order and heeds signals. */
  readonly #queue = new Mailbox(Infinity);
  #accepting = true;
  #stallTimer: NodeJS.Timeout | undefined;
  #drained: Promise<void> | undefined;
  #resolveDrained: (() => void) | undefined;
  #stopped: Promise<unknown> | undefined;

  constructor(config: ActorConfig, size: number, startingPoint: StartingPoint) {
    this.config = config;
    this.callSettings = defaultCallSettings(config, undefined);
    this.#actors = Array.from({ length: size }, () => new PooledActor(config, startingPoint, this));
    this.#queue.onEmpty = () => nextTick(() => this.#checkDrained());
  }

  /** Starts all the actors. If one cannot start, none is left running. */
  async start(): Promise<void> {
    try {
      await Promise.all(this.#actors.map((actor) => actor.start()));
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  submit(pending: PendingCommand): void {
    const { signal } = pending.callSettings;
    if (!this.#accepting) throw POOL_STOPPED;
    if (signal?.aborted) throw aborted(signal);
    const actor = this.#free.pop();
    if (actor) this.#assign(actor, pending);
    else this.#enqueue(pending);
  }

  onFree(actor: PooledActor): void {
    while (this.#queue.first) {
      const pending = this.#queue.shift();
      const { signal } = pending.callSettings;
      // A signal is aborted before its listeners run, and an earlier listener may have led here.
      if (!signal?.aborted) {
        this.#assign(actor, pending);
        return;
      }
      pending.fail(aborted(signal));
    }
    this.#free.push(actor);
    this.#checkDrained();
  }

  onFailed(actor: PooledActor): void {
    this.#free = this.#free.filter((other) => other !== actor);
    this.#checkDrained();
  }

  onStartFailed(cause: ActorError): void {
    if (!this.#actors.every(isStuck)) return;
    const message = `The pool has no actor for this call, because a replacement cannot start. ${cause.message}`;
    this.#queue.failAll(new ActorError('unavailable', message, { cause }));
  }

  /** Refuses new calls, and resolves when the running and waiting ones have settled. */
  drain(): Promise<void> {
    if (this.#callingTasks().length > 0)
      throw new ActorError(
        'would_deadlock',
        'A handler cannot drain its own pool, which waits for that handler',
      );
    this.#accepting = false;
    this.#drained ??= new Promise((resolve) => {
      this.#resolveDrained = resolve;
    });
    this.#checkDrained();
    return this.#drained;
  }

  /** Fails all calls, and resolves when every thread has been released. */
  stop(): Promise<unknown> {
    this.#accepting = false;
    clearTimeout(this.#stallTimer);
    this.#queue.failAll(POOL_STOPPED);
    this.#stopped ??= Promise.all(this.#actors.map((actor) => actor.stop()));
    this.#resolveDrained?.();
    return this.#stopped;
  }

  #assign(actor: PooledActor, pending: PendingCommand): void {
    if (pending.callSettings.cell === this.callSettings.cell)
      pending.callSettings = { ...pending.callSettings, cell: actor.cell };
    actor.run(pending);
  }

  #enqueue(pending: PendingCommand): void {
    const { mailbox } = this.config;
    const callers = this.#callingTasks();
    const isCaller = ({ task }: PooledActor) => task !== undefined && callers.includes(task);
    if (callers.length > 0 && this.#actors.every((actor) => isCaller(actor) || isStuck(actor))) {
      throw new ActorError(
        'would_deadlock',
        'A handler called its own pool, and every actor of the pool is waiting for such a handler. ' +
          'Use call.actor, or another pool',
      );
    }
    // An actor that is being reset or replaced has no call, and the call that it will take does not count.
    if (this.#queue.size >= mailbox && this.#queue.size >= mailbox + this.#countWithoutCall()) {
      throw new ActorError(
        'mailbox_full',
        `The pool already has ${mailbox} calls waiting. Await some of them, or raise size or limits.mailbox`,
      );
    }
    this.#queue.add(pending);
    if (callers.length > 0) countWhileQueued(pending, callers);
    if (!this.#stallTimer) this.#watchForStall();
  }

  /**
   * Warns once if the queue stands still while every actor waits for a handler. That is the only sign of a deadlock
   * whose calls do not share an async context, such as one between two pools.
   */
  #watchForStall(): void {
    const { first } = this.#queue;
    // The timer holds the call weakly, so that its arguments do not outlive it.
    const watched = first && new WeakRef(first);
    this.#stallTimer =
      watched &&
      setTimeout(() => {
        const { first: now } = this.#queue;
        if (now && now === watched.deref() && this.#actors.every(({ inImport }) => inImport)) warnOfStall();
        else this.#watchForStall();
      }, SUSPECT_DEADLOCK_MS).unref();
  }

  /** The tasks of this pool whose handlers have led to the code that is running. */
  #callingTasks(): readonly Task[] {
    return Task.current().filter((task) => this.#actors.some((actor) => actor.task === task));
  }

  #countWithoutCall(): number {
    return this.#actors.filter((actor) => !actor.hasCall).length;
  }

  #checkDrained(): void {
    if (this.#resolveDrained && this.#queue.size === 0 && this.#countWithoutCall() === this.#actors.length)
      this.#resolveDrained();
  }
}

function warnOfStall(): void {
  process.emitWarning(
    `A call has waited ${SUSPECT_DEADLOCK_MS / 1000} s for a pool whose actors are all waiting for handlers. ` +
      'If those handlers depend on that call, this is a deadlock',
    { type: 'ActorWarning', code: 'WASM_ACTORS_DEADLOCK' },
  );
}

/** Counts `pending` among the queued calls of `callers`, until it leaves the queue in any way. */
function countWhileQueued(pending: PendingCommand, callers: readonly Task[]): void {
  const { unlisten } = pending;
  for (const task of callers) task.queuedCalls++;
  pending.unlisten = () => {
    pending.unlisten = undefined;
    unlisten?.();
    for (const task of callers) task.queuedCalls--;
  };
}
