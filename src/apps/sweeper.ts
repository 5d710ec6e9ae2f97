import type { ActorError } from '../protocol/errors.js';
import { clearTimeout, setTimeout } from '../protocol/timers.js';
import { inParallel } from '../system/parallel.js';
import type { Venue } from '../system/venue.js';
import { mayPass } from './courier.js';
import type { Registry } from './registry.js';

const AT_ONCE = 4;
const RETRY_MS = 1000;
/** For news that a node missed without knowing. */
const ROUTINE_MS = 30_000;

/** Sees to it that every app has a node that keeps its timers: at the start, and when a node has gone. */
export class Sweeper {
  readonly #venue: Venue;
  readonly #registry: Registry;
  readonly #report: (error: ActorError, name: string) => void;
  #timer: NodeJS.Timeout | undefined;
  #sweeping = false;
  #again = false;
  #stopped = false;

  constructor(venue: Venue, registry: Registry, report: (error: ActorError, name: string) => void) {
    this.#venue = venue;
    this.#registry = registry;
    this.#report = report;
  }

  /** Unless it is a `duty`, only the leading node calls on the apps, and the others just read the directory again. */
  async sweep(duty = false): Promise<void> {
    this.#again = this.#sweeping;
    if (this.#sweeping || this.#stopped) return;
    this.#sweeping = true;
    clearTimeout(this.#timer);
    const done = await this.#callOnAll(duty).then(
      () => true,
      () => false,
    );
    this.#sweeping = false;
    if (this.#stopped) return;
    if (!done || this.#again)
      this.#timer = setTimeout(() => this.sweep(duty && !done), done ? 0 : RETRY_MS).unref();
    else if (this.#venue.engine.site.store.shared)
      this.#timer = setTimeout(() => this.sweep(), ROUTINE_MS).unref();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #callOnAll(duty: boolean): Promise<void> {
    const { directory } = this.#registry;
    if (!duty) await this.#registry.refresh(this.#venue.engine.site.framework?.held ?? new Map());
    if (!duty && !this.#venue.leads) return;
    await inParallel(directory.entries.keys(), AT_ONCE, (name) =>
      this.#venue.perform({ name, method: 'app.ensure', args: [] }).catch((error: ActorError) => {
        if (mayPass(error)) throw error;
        if (error.code === 'not_found') directory.set(name, undefined);
        else this.#report(error, name);
      }),
    );
  }
}
