import { AsyncResource } from 'node:async_hooks';
import { ActorError, show } from '../protocol/errors.js';
import { aborted } from '../supervisor/mailbox.js';
import { Blueprints } from './blueprints.js';
import { watchForDeadlock } from './deadlock.js';
import { describe, infoOf } from './describing.js';
import { Job } from './jobs.js';
import { METHODS } from './methods.js';
import type { Operation, Performer } from './operation.js';
import type { Settings } from './options.js';
import { LIFE_CYCLE, Resident } from './resident.js';
import type { Site } from './site.js';
import { Slots } from './slots.js';
import type { Store } from './store/store.js';
import { currentTurn } from './turn.js';
import type { ActorInfo, ListOptions } from './types.js';

const CLOSING_GRACE_MS = 10_000;
const NO_DESTROY_HOOK = { requireManualDestroy: true };

export const closed = (): ActorError => new ActorError('stopped', 'The system is closed');

/** Runs operations on the actors of a store, in this process. */
export class Engine implements Performer {
  readonly site: Site;
  readonly residents = new Map<string, Resident>();
  readonly #handled: boolean;
  #closing: Promise<void> | undefined;
  #onGone: (() => void) | undefined;

  constructor(settings: Settings, store: Store) {
    const slots = new Slots(settings.maxAwake, settings.waitMs);
    this.site = {
      settings,
      store,
      slots,
      blueprints: new Blueprints(store, settings),
      methods: new Map(METHODS),
    };
    this.#handled = Boolean(settings.onImport || settings.imports);
  }

  perform(operation: Operation): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { name, method, signal } = operation;
      const caller = currentTurn();
      // A call that is being finished may still need others.
      if (this.#closing && !caller) throw closed();
      if (signal?.aborted) throw aborted(signal);
      if (method === 'describe') return resolve(describe(this.site, name, this.residents.get(name)));
      if (!this.site.methods.has(method) && !LIFE_CYCLE.includes(method))
        throw new ActorError('invalid_args', `There is no operation ${show(method)}`);
      const job = new Job(operation, resolve, reject);
      job.urgent = caller !== undefined || operation.urgent === true;
      if (this.#handled) job.origin = new AsyncResource('ActorCall', NO_DESTROY_HOOK);
      if (caller) watchForDeadlock(this.residents, caller, job);
      this.#resident(name).add(job);
    });
  }

  async list(options: ListOptions): Promise<ActorInfo[]> {
    if (this.#closing) throw closed();
    const stored = await this.site.store.list(options);
    await Promise.all(stored.flatMap(([name]) => this.residents.get(name)?.instance?.measure() ?? []));
    return stored.map(([name, definition]) => infoOf(name, definition, this.residents.get(name)));
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    const cutOff = setInterval(() => {
      for (const resident of this.residents.values()) resident.interrupt(closed());
    }, CLOSING_GRACE_MS);
    this.site.slots.close();
    while (this.residents.size > 0) {
      await new Promise<void>((resolve) => {
        this.#onGone = resolve;
      });
    }
    clearInterval(cutOff);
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
