import type { ActorError } from '../protocol/errors.js';
import { clearTimeout, setTimeout } from '../protocol/timers.js';
import { inParallel } from '../system/parallel.js';
import type { Router } from '../system/router.js';
import { mayPass } from './messaging/message-router.js';
import type { Registry } from './messaging/registry.js';

const AT_ONCE = 4;
const RETRY_MS = 1000;
/** For news that a node missed without knowing. */
const ROUTINE_MS = 30_000;

/** Sees to it that every app has a node that keeps its timers: at the start, and when a node has gone. */
export class Sweeper {
  readonly #router: Router;
  readonly #registry: Registry;
  readonly #report: (error: ActorError, name: string) => void;
  #timer: NodeJS.Timeout | undefined;
  #sweeping = false;
  #again = false;
  #stopped = false;

  constructor(router: Router, registry: Registry, report: (error: ActorError, name: string) => void) {
    this.#router = router;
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
    else if (this.#router.engine.site.store.shared)
      this.#timer = setTimeout(() => this.sweep(), ROUTINE_MS).unref();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #callOnAll(duty: boolean): Promise<void> {
    const { directory } = this.#registry;
    if (!duty) await this.#registry.refresh(this.#router.engine.site.framework?.held ?? new Map());
    if (!duty && !this.#router.leads) return;
    await inParallel(directory.entries.keys(), AT_ONCE, (name) =>
      this.#router.perform({ name, method: 'app.ensure', args: [] }).catch((error: ActorError) => {
        if (mayPass(error)) throw error;
        if (error.code === 'not_found') directory.set(name, undefined);
        else this.#report(error, name);
      }),
    );
  }
}
