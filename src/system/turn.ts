import { AsyncLocalStorage } from 'node:async_hooks';
import { GlobalWrites } from '../host/globals.js';
import type { Order } from '../io/order.js';
import type { ActorError } from '../protocol/errors.js';
import { Access, type Scope, submit } from '../supervisor/access.js';
import type { Blueprint } from '../supervisor/blueprint.js';
import { termsFor } from '../supervisor/options.js';
import { asActorError, type Request, type Terms } from '../supervisor/request.js';
import type { GuestAccess } from '../supervisor/types.js';
import type { Instance } from './instance.js';
import type { Job } from './jobs.js';
import { fingerprintOf } from './journal/answers.js';
import { Recorder, type Take } from './journal/recorder.js';
import { packValue } from './journal/values.js';
import { SINGLE_ORDER } from './methods.js';
import type { Operation } from './operation.js';

const handling = new AsyncLocalStorage<Turn | undefined>();

/** The turn whose handler is running this code, if one is. */
export function currentTurn(): Turn | undefined {
  const turn = handling.getStore();
  return turn?.open ? turn : undefined;
}

/** Runs `work` as no handler's: what it calls, no turn waits for. */
export const apart = <T>(work: () => T): T => (handling.getStore() ? handling.run(undefined, work) : work());

const least = (asked: number | undefined, most: number | undefined) =>
  asked === undefined || most === undefined ? asked : Math.min(asked, most);

/** Turns that are sent to the guest together. All their records are in memory at once, so they share a limit. */
export interface Batch {
  bytesLeft: number;
}

/** One job's hold on an awake actor. All that it does to guest and state is committed whole, or not at all. */
export class Turn implements Scope, Take {
  readonly instance: Instance;
  readonly job: Job;
  readonly operation: Operation;
  readonly recorder: Recorder = new Recorder(this);
  readonly terms: Terms;
  readonly guest: GuestAccess = new Access(this);
  /** Whether `run` is under way. */
  open = false;
  /** Whether it is a single order, and the guest has carried that out. */
  ended = false;
  /** The run that it is sent in, if later turns are sent with it. */
  batch: Batch | undefined = undefined;
  /** True if it has used up what its run may record, so that the later turns must run again. */
  endsBatch = false;
  /** Whether the state may have changed without a handler. */
  stateTouched = false;
  answer: unknown = undefined;
  error: ActorError | undefined = undefined;
  /** The packed answer that its key or ticket got before. */
  repeats: Uint8Array | undefined = undefined;
  #state: Uint8Array | undefined = undefined;
  #listeners: ((committed: boolean) => void)[] | undefined = undefined;
  #fingerprint: string | undefined = undefined;
  #globalWrites: GlobalWrites | undefined = undefined;

  constructor(instance: Instance, job: Job) {
    const { context, signal, timeoutMs, fuel } = job.operation;
    const { limits } = instance.site.settings;
    const own = instance.life.terms;
    this.instance = instance;
    this.job = job;
    this.operation = job.operation;
    this.terms = {
      cell: own.cell,
      handler: own.handler,
      context,
      timeoutMs: own.timeoutMs,
      fuel: own.fuel,
      signal,
      tape: this.recorder,
    };
    if (timeoutMs === undefined && fuel === undefined) return;
    try {
      this.terms = termsFor(this.terms, {
        signal,
        timeoutMs: least(timeoutMs, limits?.timeoutMs),
        fuel: least(fuel, limits?.fuel),
      });
    } catch (error) {
      this.fail(error);
    }
  }

  get moot(): boolean {
    return !this.instance.sound;
  }

  get globalWrites(): GlobalWrites {
    if (!this.#globalWrites) {
      this.#globalWrites = new GlobalWrites();
      this.instance.uncommittedWrites.push(this.#globalWrites);
    }
    return this.#globalWrites;
  }

  get subject(): Blueprint {
    return this.instance.life.subject;
  }

  get state(): unknown {
    return this.terms.cell.state;
  }

  set state(state: unknown) {
    this.terms.cell.state = state;
    this.stateTouched = true;
  }

  get fingerprint(): string {
    this.#fingerprint ??= fingerprintOf(this.operation);
    return this.#fingerprint;
  }

  submit(request: Request): void {
    this.instance.life.submit(request);
  }

  place<T>(order: Order<T>): Promise<T> {
    return submit(this, order, this.terms);
  }

  /** Never rejects: it sets `answer` or `error`. */
  run(work: () => unknown): Promise<void> {
    const { handler, routes, bindings, grants, setup } = this.subject;
    // Tracking slows every promise a little, so it is left out where no handler could ask for `currentTurn`.
    const prints = setup.builtins.length > 0 && (grants.stdout ?? grants.stderr);
    const handled = bindings.functions.size > 0 || prints || (handler && routes.length > 0);
    this.open = true;
    return handled ? handling.run(this, () => this.#attempt(work)) : this.#attempt(work);
  }

  fail(thrown: unknown): void {
    this.error ??= asActorError(thrown);
  }

  /** The guest's next call may already be on its way to a handler, so this cannot wait for a promise. */
  orderEnded(error: ActorError | undefined): void {
    if (error) this.instance.spoil();
    else if (SINGLE_ORDER.has(this.operation.method)) {
      this.ended = true;
      this.instance.ahead++;
      try {
        this.packState();
      } catch (thrown) {
        this.fail(thrown);
        this.instance.spoil();
      }
      if (!this.batch) return;
      this.batch.bytesLeft -= this.recorder.guestBytes;
      this.endsBatch = this.batch.bytesLeft < 0;
      if (this.endsBatch) this.instance.spoil();
    }
  }

  /** The state as the turn left it, unless nothing could have changed it. */
  packState(): Uint8Array | undefined {
    if (this.recorder.effects > 0 || this.stateTouched) this.#state ??= packValue(this.state);
    return this.#state;
  }

  /** `listener` hears whether the turn is on disk or rolled back, ahead of its caller. It must not throw. */
  onSettled(listener: (committed: boolean) => void): void {
    this.#listeners ??= [];
    this.#listeners.push(listener);
  }

  /** Takes back what this turn wrote to the host's globals, and first what later turns wrote over that. */
  undoGlobalWrites(): void {
    const all = this.instance.uncommittedWrites;
    const own = this.#globalWrites ? all.indexOf(this.#globalWrites) : -1;
    if (own >= 0) for (const writes of all.splice(own).reverse()) apart(() => writes.undo());
  }

  settle(committed: boolean): void {
    const { uncommittedWrites } = this.instance;
    if (!committed) this.undoGlobalWrites();
    else if (this.#globalWrites && uncommittedWrites[0] === this.#globalWrites) uncommittedWrites.shift();
    if (this.#listeners) for (const listener of this.#listeners) apart(() => listener(committed));
  }

  /** Without a key, a call is known by its place in the journal, and told from another that failed there. */
  annotation(effect: number): object {
    const { name, key, ticket } = this.operation;
    const { definition, entries } = this.instance;
    const place = ticket
      ? `${encodeURIComponent(ticket.sender)}.${ticket.serial}`
      : `${entries + 1}.${this.fingerprint}`;
    const own = key === undefined ? `#${place}` : encodeURIComponent(key);
    return {
      actorName: name,
      key: `${encodeURIComponent(name)}/${definition.createdAt.toString(36)}/${own}/${effect}`,
    };
  }

  async #attempt(work: () => unknown): Promise<void> {
    try {
      this.answer = await work();
    } catch (thrown) {
      this.fail(thrown);
    }
    this.open = false;
  }
}
