import { performance } from 'node:perf_hooks';
import type { ActorError } from '../../protocol/errors.js';
import { isMoved } from '../../protocol/ring.js';
import type { Value } from '../../protocol/values.js';
import type { Request } from '../../supervisor/request.js';
import type { Route } from '../../supervisor/routes.js';
import type { Tape } from '../../supervisor/tape.js';
import type { ImportCall } from '../../supervisor/types.js';
import { type Event, fingerprint, onlyReads, Tag } from './events.js';

/** Sending takes large bytes away. */
const keep = (value: unknown): unknown => (isMoved(value) ? new Uint8Array(value) : value);

/** Writes down one operation. */
export class Recorder implements Tape {
  readonly live = true;
  readonly events: Event[] = [];
  /** Why the instance must be rolled back, if it must. */
  spoiled: ActorError | undefined;
  /** Whether it is spoiled by an error that a handler may have caught, and the caller must hear all the same. */
  unrepeatable = false;
  /** How long the guest ran, which replay will take again. Handlers do not count. */
  runMs = 0;
  /** How many imports with effects were called. */
  effects = 0;
  readonly #actorName: string;
  readonly #stem: () => string;
  #pure = 0;
  /** Commands under way. */
  #depth = 0;
  #since = 0;

  /** `stem` names the operation, in the keys of its effects. */
  constructor(actorName: string, stem: () => string) {
    this.#actorName = actorName;
    this.#stem = stem;
  }

  /** Whether the guest was left in the middle of a command. */
  get torn(): boolean {
    return this.#depth > 0;
  }

  globals(read: Value[]): Value[] {
    if (read.length > 0) this.events.push([Tag.Globals, this.#pure, ...read]);
    return read;
  }

  sent({ order: { command, index, values }, terms }: Request): void {
    if (onlyReads(command)) return;
    this.events.push([Tag.Sent, command, index, terms.fuel ?? null, ...values.map(keep)]);
    this.#depth++;
    this.#since = performance.now();
  }

  replied({ order }: Request, values: readonly unknown[], error: ActorError | undefined): void {
    if (onlyReads(order.command)) return;
    this.runMs += performance.now() - this.#since;
    this.#depth--;
    this.events.push(error ? [Tag.Failed, error.code] : [Tag.Done, fingerprint(values)]);
    if (!error) return;
    // How deep a stack can get differs from run to run.
    const overflow =
      this.#depth > 0 && error.code === 'wasm_trap' && error.message.includes('stack overflow');
    this.unrepeatable ||= overflow;
    if (this.#depth === 0 || overflow) this.spoiled ??= error;
  }

  opened(route: Route, func: number, args: readonly unknown[]): Route {
    if (!route.effect) {
      this.#pure++;
      return route;
    }
    this.runMs += performance.now() - this.#since;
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
    Object.assign(call, { actorName: this.#actorName, key: `${this.#stem()}/${this.effects}` });
  }
}
