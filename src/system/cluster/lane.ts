import { performance } from 'node:perf_hooks';
import { ActorError, show } from '../../protocol/errors.js';
import { sleep } from '../../protocol/timers.js';
import { aborted } from '../../supervisor/mailbox.js';
import { asActorError } from '../../supervisor/pending-command.js';
import { packOperation, withModuleBytes } from '../api/wire.js';
import { MAKING, type Operation } from '../operation.js';
import type { PendingOperation } from '../scheduler/operation-queue.js';
import { Fenced } from '../store/store.js';
import { type Caller, Unheard, unknownFate } from './caller.js';
import type { Claim, Owners } from './owners.js';
import type { Parcel, Post } from './post.js';

/** How long an operation goes on looking for an owner that takes it. */
const WANDER_MS = 30_000;
const PAUSE_MS = 25;
/** These can meet a repeat before the actor has looked for its first answer. */
const NO_VERDICT = ['unavailable', 'mailbox_full', 'aborted', 'would_deadlock', 'stopped'];

export interface Roads {
  readonly nodeId: string;
  readonly owners: Owners;
  readonly post: Post;
  readonly caller: Caller;
  performHere(operation: Operation): Promise<unknown>;
  onEmpty(name: string): void;
}

interface Traveller {
  readonly job: PendingOperation;
  readonly serial: number;
  /** With its ticket, once it has been to another node. */
  operation: Operation;
  parcel: Parcel | undefined;
  /** Whether an attempt may have run without its answer coming back. */
  unsure: boolean;
  turnedAwayAt: number;
}

/**
 * This node's operations on one actor, in order, on their way to its owner. When one is turned away, the others
 * come back first, and then all are sent again in the order that they were made.
 */
export class Lane {
  readonly #roads: Roads;
  readonly #name: string;
  /** Those that are not settled, by serial. */
  readonly #serials = new Set<number>();
  #waiting: Traveller[] = [];
  #floor: number;
  #nextSerial: number;
  #away = 0;
  #claim: Claim | undefined;
  #busy = false;
  #misses = 0;

  /** `firstSerial` is above all that an earlier lane of this actor has used. */
  constructor(roads: Roads, name: string, firstSerial: number) {
    this.#roads = roads;
    this.#name = name;
    this.#floor = this.#nextSerial = firstSerial;
    this.#claim = roads.owners.cached(name);
  }

  get size(): number {
    return this.#serials.size;
  }

  add(job: PendingOperation): void {
    const serial = this.#nextSerial++;
    this.#serials.add(serial);
    this.#waiting.push({
      job,
      serial,
      operation: job.operation,
      parcel: undefined,
      unsure: false,
      turnedAwayAt: 0,
    });
    this.#advance();
  }

  #advance(): void {
    if (this.#busy || this.#waiting.length === 0 || (!this.#claim && this.#away > 0)) return;
    this.#busy = true;
    void (this.#claim ? this.#sendAll(this.#claim) : this.#findOwner());
  }

  async #findOwner(): Promise<void> {
    if (this.#misses++ > 1) await sleep(PAUSE_MS);
    const asked = this.#waiting.length;
    const creating = this.#waiting.some(({ operation }) => MAKING.includes(operation.method));
    try {
      this.#claim = await this.#roads.owners.resolve(this.#name, creating);
    } catch (error) {
      for (const traveller of this.#waiting.splice(0, asked)) this.#fail(traveller, asActorError(error));
    }
    this.#waiting.sort((a, b) => a.serial - b.serial);
    this.#busy = false;
    this.#advance();
  }

  async #sendAll(claim: Claim): Promise<void> {
    const { nodeId, caller, performHere } = this.#roads;
    for (const traveller of this.#waiting.splice(0)) {
      const { job } = traveller;
      try {
        const { signal } = job.operation;
        if (signal?.aborted) throw aborted(signal);
        const packing = claim.node !== nodeId && !traveller.parcel && this.#pack(traveller);
        if (packing) await packing;
        if (this.#claim !== claim) this.#waiting.push(traveller);
        else if (claim.node === nodeId)
          this.#follow(
            traveller,
            job.inScope(() => performHere(traveller.operation)),
          );
        else this.#follow(traveller, caller.ask(claim, this.#name, traveller.parcel as Parcel, signal));
      } catch (error) {
        this.#fail(traveller, asActorError(error));
      }
    }
    this.#busy = false;
    this.#advance();
  }

  /** Gives a promise only if it cannot be done at once. */
  #pack(traveller: Traveller): Promise<void> | undefined {
    const { nodeId: sender, post } = this.#roads;
    const { job, serial } = traveller;
    const own = { sender, serial, floor: this.#floor };
    traveller.operation = { ...job.operation, ticket: job.operation.ticket ?? own, urgent: job.urgent };
    const keep = (parcel: Parcel) => {
      traveller.parcel = parcel;
    };
    const wrap = (operation: Operation) => post.wrap(packOperation(operation));
    const parcel =
      job.operation.method === 'spawn'
        ? withModuleBytes(traveller.operation).then<Parcel>(wrap)
        : wrap(traveller.operation);
    if (parcel instanceof Promise) return parcel.then(keep);
    keep(parcel);
    return undefined;
  }

  #follow(traveller: Traveller, attempt: Promise<unknown>): void {
    const sentAt = performance.now();
    this.#away++;
    attempt.then(
      (answer) => {
        this.#away--;
        this.#misses = 0;
        traveller.job.resolve(answer);
        this.#forget(traveller);
      },
      (error) => {
        this.#away--;
        if (error instanceof Fenced) this.#turnAway(traveller, error, sentAt);
        else this.#fail(traveller, asActorError(error));
      },
    );
  }

  #turnAway(traveller: Traveller, error: Fenced, sentAt: number): void {
    this.#claim = undefined;
    traveller.unsure ||= error instanceof Unheard;
    // The time that it waited in an owner's mailbox was not spent looking for one.
    if (traveller.turnedAwayAt && !(error instanceof Unheard))
      traveller.turnedAwayAt += performance.now() - sentAt;
    traveller.turnedAwayAt ||= performance.now();
    if (performance.now() - traveller.turnedAwayAt < WANDER_MS) {
      this.#waiting.push(traveller);
      this.#advance();
    } else
      this.#fail(traveller, new ActorError('unavailable', `No node takes the actor ${show(this.#name)}`));
  }

  /** Without an owner's verdict, nothing rules out that an earlier attempt ran. */
  #fail(traveller: Traveller, error: ActorError): void {
    const { job, unsure } = traveller;
    if (unsure && job.operation.method === 'remove' && error.code === 'not_found') job.resolve(undefined);
    else job.reject(unsure && NO_VERDICT.includes(error.code) ? unknownFate(error.message) : error);
    this.#forget(traveller);
  }

  #forget({ serial, parcel }: Traveller): void {
    this.#roads.post.discard(parcel);
    this.#serials.delete(serial);
    if (this.#serials.size === 0) this.#roads.onEmpty(this.#name);
    else while (!this.#serials.has(this.#floor)) this.#floor++;
    this.#advance();
  }
}
