import { AsyncLocalStorage } from 'node:async_hooks';
import type { Order } from '../io/order.js';
import { Access, type Scope, submit } from '../supervisor/access.js';
import type { Blueprint } from '../supervisor/blueprint.js';
import { termsFor } from '../supervisor/options.js';
import type { Request, Terms } from '../supervisor/request.js';
import type { GuestAccess } from '../supervisor/types.js';
import type { Instance } from './instance.js';
import { fingerprintOf } from './journal/answers.js';
import { Recorder } from './journal/recorder.js';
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

/** One operation's hold on an awake actor. All that it does to guest and state is committed whole, or not at all. */
export class Turn implements Scope {
  readonly instance: Instance;
  readonly operation: Operation;
  readonly recorder: Recorder;
  readonly terms: Terms;
  readonly guest: GuestAccess = new Access(this);
  /** The names of the actors that its handlers have called, once for each call that is not answered yet. */
  readonly waitsFor: string[] = [];
  open = true;
  /** Whether the state may have changed without a handler. */
  stateTouched = false;
  readonly #afterCommit: (() => void)[] = [];
  #fingerprint: string | undefined;

  constructor(instance: Instance, operation: Operation) {
    const { context, signal, timeoutMs, fuel } = operation;
    const { limits } = instance.site.settings;
    this.instance = instance;
    this.operation = operation;
    this.recorder = new Recorder(operation.name, () => this.#stem());
    this.terms = termsFor(
      { ...instance.life.terms, tape: this.recorder },
      { context, signal, timeoutMs: least(timeoutMs, limits?.timeoutMs), fuel: least(fuel, limits?.fuel) },
    );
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

  /** Runs `work` so that `currentTurn` finds this one from its handlers. Tracking slows every promise a little. */
  async run<T>(work: () => T | Promise<T>): Promise<T> {
    const { handler, routes, bindings } = this.subject;
    const handled = bindings.functions.size > 0 || (handler && routes.length > 0);
    try {
      return await (handled ? handling.run(this, work) : work());
    } finally {
      this.open = false;
    }
  }

  /** `action` runs once the turn is on disk, ahead of its answer, and never if it is rolled back. It must not throw. */
  afterCommit(action: () => void): void {
    this.#afterCommit.push(action);
  }

  committed(): void {
    for (const action of this.#afterCommit) apart(action);
  }

  /** Without a key, a call is known by its place in the journal, and told from another that failed there. */
  #stem(): string {
    const { name, key, ticket } = this.operation;
    const { definition, entries } = this.instance;
    const own =
      key === undefined
        ? `#${ticket ? `${ticket.sender}.${ticket.serial}` : `${entries + 1}.${this.fingerprint}`}`
        : encodeURIComponent(key);
    return `${encodeURIComponent(name)}/${definition.createdAt.toString(36)}/${own}`;
  }
}
