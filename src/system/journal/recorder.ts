import { performance } from 'node:perf_hooks';
import { type ActorError, Exhausted } from '../../protocol/errors.js';
import { isMoved } from '../../protocol/ring.js';
import type { Value } from '../../protocol/values.js';
import type { Request } from '../../supervisor/request.js';
import type { Route } from '../../supervisor/routes.js';
import type { Tape } from '../../supervisor/tape.js';
import type { ImportCall } from '../../supervisor/types.js';
import { type Event, fingerprint, onlyReads, Tag } from './events.js';

/** Sending takes large bytes away. */
const keep = (value: unknown): unknown => (isMoved(value) ? new Uint8Array(value) : value);

const REFUSAL = {
  effect: false,
  ask(): never {
    throw new Error('the call is being rolled back');
  },
  accept: () => [],
};

/** What is being recorded. */
export interface Take {
  /** Whether the guest is bound to be rolled back, so that the outside must hear no more of it. */
  readonly moot: boolean;
  /** When the guest last gave a sign. An order that was sent ahead only starts then. */
  readonly instance: { heardAt: number };
  /** An outermost order has been answered. */
  orderEnded(error: ActorError | undefined): void;
  /** What the handler of its `effect`th effect is told. */
  annotation(effect: number): object;
}

/** Writes down one operation. */
export class Recorder implements Tape {
  readonly events: Event[] = [];
  /** Why the instance must be rolled back, if it must. */
  spoiled: ActorError | undefined;
  /** Whether it is spoiled by an error that a handler may have caught, and the caller must hear all the same. */
  unrepeatable = false;
  /** How long the guest ran, which replay will take again. Handlers do not count. */
  runMs = 0;
  /** How many imports with effects were called. */
  effects = 0;
  readonly #take: Take;
  #pure = 0;
  /** Commands under way. */
  #depth = 0;
  #outermost: Request | undefined;
  #since = 0;

  constructor(take: Take) {
    this.#take = take;
  }

  get live(): boolean {
    return !this.#take.moot;
  }

  /** Whether the record stands for all that the guest did. One that was ended in a command never replied. */
  get whole(): boolean {
    return !this.spoiled && this.#depth === 0;
  }

  globals(read: Value[]): Value[] {
    if (read.length > 0) this.events.push([Tag.Globals, this.#pure, ...read]);
    return read;
  }

  accessorFailed(request: Request): void {
    // Replay asks no accessor, so there the command would go well.
    if (this.#depth > 0 && request !== this.#outermost) this.#cannotRepeat(request.failure);
  }

  sent(request: Request): void {
    const {
      order: { command, index, values },
      terms,
    } = request;
    if (onlyReads(command)) return;
    if (this.#depth === 0) this.#outermost = request;
    this.events.push([Tag.Sent, command, index, terms.fuel ?? null, ...values.map(keep)]);
    this.#depth++;
    this.#since = performance.now();
  }

  replied({ order }: Request, values: readonly unknown[], error: ActorError | undefined): void {
    if (onlyReads(order.command)) return;
    this.#clock();
    this.events.push(error ? [Tag.Failed, error.code] : [Tag.Done, fingerprint(values)]);
    if (--this.#depth === 0) {
      this.spoiled ??= error;
      this.#take.orderEnded(this.spoiled);
    } else if (error instanceof Exhausted) {
      this.#cannotRepeat(error);
    }
  }

  opened(route: Route, func: number, args: readonly unknown[]): Route {
    if (this.#take.moot) return { ...REFUSAL, label: route.label };
    if (!route.effect) {
      this.#pure++;
      return route;
    }
    this.#clock();
    this.effects++;
    this.events.push([Tag.Import, func, fingerprint(args)]);
    return route;
  }

  resumed(route: Route, values: readonly unknown[] | undefined): void {
    if (!route.effect) return;
    this.events.push(values ? [Tag.Answer, ...values.map(keep)] : [Tag.Unwind]);
    this.#since = performance.now();
  }

  annotate(call: ImportCall): void {
    Object.assign(call, this.#take.annotation(this.effects));
  }

  #cannotRepeat(error: ActorError | undefined): void {
    this.unrepeatable = true;
    this.spoiled ??= error;
  }

  #clock(): void {
    const { instance } = this.#take;
    const now = performance.now();
    this.runMs += now - Math.max(this.#since, instance.heardAt);
    instance.heardAt = now;
  }
}
