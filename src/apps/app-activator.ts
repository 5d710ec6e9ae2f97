import type { ActorError } from '../protocol/errors.js';
import { clearTimeout, setTimeout } from '../protocol/timers.js';
import { mapConcurrently } from '../system/parallel.js';
import type { Router } from '../system/router.js';
import type { DirectorySync } from './messaging/directory-sync.js';
import { isRetryable } from './messaging/message-router.js';

const CONCURRENCY = 4;
const RETRY_MS = 1000;
/** For news that a node missed without knowing. */
const INTERVAL_MS = 30_000;

/** Sees to it that every app has a node that keeps its timers: at the start, and when a node has gone. */
export class AppActivator {
  readonly #router: Router;
  readonly #directorySync: DirectorySync;
  readonly #report: (error: ActorError, name: string) => void;
  #timer: NodeJS.Timeout | undefined;
  #sweeping = false;
  #again = false;
  #stopped = false;

  constructor(
    router: Router,
    directorySync: DirectorySync,
    report: (error: ActorError, name: string) => void,
  ) {
    this.#router = router;
    this.#directorySync = directorySync;
    this.#report = report;
  }

  /** Unless it is a `force`, only the leading node calls on the apps, and the others just read the directory again. */
  async sweep(force = false): Promise<void> {
    this.#again = this.#sweeping;
    if (this.#sweeping || this.#stopped) return;
    this.#sweeping = true;
    clearTimeout(this.#timer);
    const done = await this.#activateAll(force).then(
      () => true,
      () => false,
    );
    this.#sweeping = false;
    if (this.#stopped) return;
    if (!done || this.#again)
      this.#timer = setTimeout(() => this.sweep(force && !done), done ? 0 : RETRY_MS).unref();
    else if (this.#router.local.deps.store.shared)
      this.#timer = setTimeout(() => this.sweep(), INTERVAL_MS).unref();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #activateAll(force: boolean): Promise<void> {
    const { directory } = this.#directorySync;
    if (!force) await this.#directorySync.refresh(this.#router.local.deps.framework?.held ?? new Map());
    if (!force && !this.#router.isLeader) return;
    await mapConcurrently(directory.entries.keys(), CONCURRENCY, (name) =>
      this.#router.perform({ name, method: 'app.ensure', args: [] }).catch((error: ActorError) => {
        if (isRetryable(error)) throw error;
        if (error.code === 'not_found') directory.set(name, undefined);
        else this.#report(error, name);
      }),
    );
  }
}
