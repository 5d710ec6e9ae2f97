import { performance } from 'node:perf_hooks';
import { ActorError } from '../../protocol/errors.js';
import { clearTimeout, nextTick, setTimeout } from '../../protocol/timers.js';
import { DEFAULT_MAILBOX } from '../../supervisor/config.js';
import { aborted, mailboxFull } from '../../supervisor/mailbox.js';
import { asActorError } from '../../supervisor/pending-command.js';
import { onAbort } from '../../supervisor/signals.js';
import { NoThread } from '../../supervisor/thread/pool.js';
import { alreadyExists, notFound } from '../api/names.js';
import type { SystemContext } from '../context.js';
import { Unrecoverable } from '../journal/records.js';
import { MAKING_OR_REMOVING } from '../operation.js';
import { repair, restoreUnrecoverable } from '../recovery/repair.js';
import { wake } from '../recovery/wake.js';
import { seedOf, spawn, wasSpawnedBy } from '../spawn.js';
import { Fenced } from '../store/store.js';
import { timer } from '../timer.js';
import type { AwakeActor } from '../turn/awake-actor.js';
import { runJobs } from '../turn/run-turns.js';
import { OperationQueue, type PendingOperation } from './operation-queue.js';
import type { Holder } from './slots.js';

/** How long a busy actor keeps its thread while others wait for one. */
const SLICE_MS = 50;
const REMOVAL_GRACE_MS = 1000;

/** The operations that need no awake actor. */
export const LIFE_CYCLE = [...MAKING_OR_REMOVING, 'handOver', 'repair'];

/** One name, for as long as it has a thread, a job or a write under way. It decides when the actor is awake. */
export class Resident implements Holder {
  readonly jobs = new OperationQueue();
  instance: AwakeActor | undefined;
  readonly #site: SystemContext;
  readonly #name: string;
  readonly #onGone: (resident: Resident) => void;
  #interrupter = new AbortController();
  #mailbox: number;
  #driving = false;
  #sleepy = false;
  /** Whether it has woken only for a passing operation. */
  #passing = false;
  /** The spawn or import that is getting a thread. */
  #creating: PendingOperation | undefined;
  #awakeSince = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  /** Resolves when the last instance's writes have ended. */
  #settled: Promise<void> = Promise.resolve();

  constructor(site: SystemContext, name: string, onGone: (resident: Resident) => void) {
    this.#site = site;
    this.#name = name;
    this.#onGone = onGone;
    this.#mailbox = site.settings.limits?.mailbox ?? DEFAULT_MAILBOX;
  }

  /** Whether it has an instance, or is on its way to one. */
  get busy(): boolean {
    return this.#driving || this.instance !== undefined;
  }

  add(job: PendingOperation): void {
    const { signal, method, passing } = job.operation;
    const ahead = this.jobs.counted + (this.instance?.turn?.job.exempt === false ? 1 : 0);
    job.exempt ||= method === 'remove' || method === 'handOver' || passing === true;
    if (method === 'remove') {
      const cutOff = () => this.interrupt(new ActorError('stopped', 'The actor was removed'), job);
      const grace = setTimeout(cutOff, REMOVAL_GRACE_MS);
      job.onLeaving(() => clearTimeout(grace));
    } else if (ahead > this.#mailbox && !job.exempt) {
      job.reject(mailboxFull(this.#mailbox));
      return;
    } else if (signal) job.onLeaving(onAbort(signal, () => this.jobs.refuse(job, aborted(signal))));
    this.jobs.add(job);
    if (!passing) this.#endPassing();
    if (job.urgent) this.#site.slots.hurry(this);
    this.#kick();
  }

  readonly #retry = (job: PendingOperation): void => {
    const { signal } = job.operation;
    job.retried = job.exempt = true;
    if (signal?.aborted) job.reject(aborted(signal));
    else this.add(job);
  };

  giveWay(): void {
    this.#sleepy = true;
    this.#kick();
  }

  refuseOverdue(arrivedBy: number, error: ActorError): number | undefined {
    // A job that creates the actor has left the mailbox, and waits by itself.
    if (this.#creating) return this.#creating.arrivedAt > arrivedBy ? this.#creating.arrivedAt : undefined;
    const needsThread = (job: PendingOperation) => !LIFE_CYCLE.includes(job.operation.method);
    this.jobs.refuseWhile((job) => needsThread(job) && job.arrivedAt <= arrivedBy, error);
    const { first } = this.jobs;
    return first && needsThread(first) ? first.arrivedAt : undefined;
  }

  /** Fails the running job and those that wait ahead of `spared`. What is on its way to disk is still answered. */
  interrupt(error: ActorError, spared?: PendingOperation): void {
    this.jobs.refuseWhile((job) => job !== spared, error);
    this.#interrupter.abort(error);
    this.#interrupter = new AbortController();
    if (this.instance?.turn) void this.instance.lifecycle.end({ reason: error.code, error });
  }

  #kick(): void {
    if (this.#driving) return;
    this.#driving = true;
    this.#site.slots.busy(this);
    // A tick runs after all microtasks, so the callers that were answered together come back together.
    nextTick(() => this.#drive());
  }

  async #drive(): Promise<void> {
    const { slots, settings } = this.#site;
    for (;;) {
      const { instance } = this;
      const job = this.jobs.first;
      if (instance && this.#mustSleep(instance, job)) await this.#sleep(instance);
      else if (instance?.backlog.exceeds(settings)) await instance.compact();
      else if (!job) break;
      else if (LIFE_CYCLE.includes(job.operation.method)) await this.#changeLife(job);
      else if (!instance) await this.#wake();
      else await runJobs(instance, this.jobs, this.#retry);
    }
    this.#driving = false;
    if (this.instance) {
      this.instance.journal.flush();
      this.#idleTimer?.refresh();
      slots.idle(this, this.#passing);
    }
    this.#endPassing();
    if (this.instance) return;
    const settled = this.#settled;
    await settled;
    if (!this.busy && settled === this.#settled) this.#onGone(this);
  }

  #endPassing(): void {
    if (this.#passing) this.#site.wakeLimiter.excuse(this);
    this.#passing = false;
  }

  #mustSleep(instance: AwakeActor, job: PendingOperation | undefined): boolean {
    if (!instance.sound || this.#sleepy) return true;
    return (
      job !== undefined &&
      this.#site.slots.pressed &&
      this.jobs.urgent === 0 &&
      performance.now() > this.#awakeSince + SLICE_MS
    );
  }

  /** Gives the thread back. For an instance that is not sound, this is the rollback: the store has the truth. */
  async #sleep(instance: AwakeActor, keep = true): Promise<void> {
    const { slots, pendingCheckpoints } = this.#site;
    slots.leaving(this);
    pendingCheckpoints.delete(this.#name);
    const { backlog } = instance;
    const wanted = backlog.dearerThanSnapshot || (!pendingCheckpoints.hasRoom && !backlog.empty);
    if (keep && instance.sound && wanted) await instance.compact();
    this.instance = undefined;
    this.#sleepy = false;
    clearTimeout(this.#idleTimer);
    this.#settled = instance.settled().then(() => {
      if (!instance.needsReplay) return;
      const { definition, journal } = instance;
      pendingCheckpoints.add(this.#name, {
        createdAt: definition.createdAt,
        entries: journal.entries,
        snapshotBytes: backlog.snapshotBytes,
      });
    });
    await instance.lifecycle.stop();
    slots.giveBack(this);
    const { failure } = instance.journal;
    if (failure instanceof Fenced) this.jobs.refuseWhile(() => true, failure);
  }

  async #wake(): Promise<void> {
    const { slots, store, ownership } = this.#site;
    const { signal } = this.#interrupter;
    try {
      // A name that does not exist must not cost another actor its thread.
      if (slots.full && !(await store.getDefinition(this.#name))) throw notFound(this.#name);
      await this.#settled;
      if (ownership) await ownership.offer(this.#name);
      this.#passing = this.jobs.size === 1 && this.jobs.first?.operation.passing === true;
      if (this.#passing) await this.#site.wakeLimiter.enter(this);
      const instance = await this.#occupy(signal, false, () => wake(this.#site, this.#name, signal));
      // Or each of a run of failing calls would replay it all again.
      if (instance.backlog.dearerThanSnapshot) await instance.compact();
    } catch (error) {
      if (signal.aborted) return;
      const replacesIt = (job: PendingOperation) =>
        error instanceof Unrecoverable && job.operation.method === 'restore';
      const hit = (job: PendingOperation) =>
        error instanceof Fenced || !(LIFE_CYCLE.includes(job.operation.method) || replacesIt(job));
      this.jobs.refuseWhile(hit, asActorError(error));
      const { first } = this.jobs;
      if (first && replacesIt(first)) await this.#changeLife(first);
    }
  }

  async #occupy(
    signal: AbortSignal,
    urgent: boolean,
    bringUp: () => Promise<AwakeActor>,
  ): Promise<AwakeActor> {
    const { slots, settings } = this.#site;
    const slot = slots.take(this, signal);
    if (urgent || this.jobs.urgent > 0) slots.hurry(this);
    await slot;
    try {
      while (!this.instance) {
        this.instance = await bringUp().catch((error) => {
          const thread = error instanceof NoThread && slots.nextThread(this, signal);
          if (!thread) throw error;
          return thread.then(() => undefined);
        });
      }
    } catch (error) {
      slots.giveBack(this);
      throw signal.aborted ? signal.reason : error;
    }
    this.instance.report();
    this.#awakeSince = performance.now();
    this.#idleTimer = timer(() => this.#driving || this.giveWay(), settings.idleMs).unref();
    this.#mailbox = this.instance.lifecycle.config.mailbox;
    this.jobs.refusePast(this.#mailbox + 1, () => mailboxFull(this.#mailbox));
    return this.instance;
  }

  async #changeLife(job: PendingOperation): Promise<void> {
    const { signal } = this.#interrupter;
    const { method, args } = job.operation;
    this.jobs.take(job);
    try {
      let answer: unknown;
      if (method === 'remove') await this.#remove();
      else if (method === 'repair' || method === 'restore') answer = await this.#replace(job, signal);
      else if (method === 'handOver') {
        await this.#vacate();
        await (args[0] as () => Promise<void>)();
        this.jobs.refuseWhile(() => true, new Fenced(this.#name));
      } else await this.#create(job, signal);
      job.resolve(answer);
    } catch (error) {
      job.reject(asActorError(error));
      if (error instanceof Fenced) this.jobs.refuseWhile(() => true, error);
    }
  }

  async #vacate(): Promise<void> {
    if (this.instance) await this.#sleep(this.instance, false);
    await this.#settled;
  }

  async #remove(): Promise<void> {
    const { store, ownership, framework } = this.#site;
    await this.#vacate();
    await ownership?.confirm(this.#name);
    if (!(await store.remove(this.#name))) throw notFound(this.#name);
    this.#site.pendingCheckpoints.delete(this.#name);
    framework?.release(this.#name, true);
  }

  /** Gives an actor that cannot wake a new checkpoint. It is then woken, so that an app's timers run again. */
  async #replace(job: PendingOperation, signal: AbortSignal): Promise<unknown> {
    await this.#vacate();
    const answer = await (job.operation.method === 'repair' ? repair : restoreUnrecoverable)(
      this.#site,
      job,
      signal,
    );
    await this.#wake();
    return answer;
  }

  async #create(job: PendingOperation, signal: AbortSignal): Promise<void> {
    const { store, ownership } = this.#site;
    const seed = await seedOf(job.operation);
    // Asked first, so that the start function has no effects in vain.
    const [exists] = await Promise.all([store.getDefinition(this.#name), ownership?.confirm(this.#name)]);
    if (exists && (await wasSpawnedBy(store, job.operation))) return;
    if (exists) throw alreadyExists(this.#name);
    // In a cluster, there may be what is left of an actor that another node has removed.
    await this.#vacate();
    if (ownership) await ownership.offer(this.#name);
    this.#creating = job;
    try {
      await this.#occupy(signal, job.urgent, () =>
        job.inScope(() => spawn(this.#site, job.operation, seed, signal)),
      );
    } finally {
      this.#creating = undefined;
    }
  }
}
