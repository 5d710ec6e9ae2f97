import type { ActorError } from '../protocol/errors.js';
import { clearTimeout, setTimeout } from '../protocol/timers.js';
import { isRetryable } from '../system/messages/outbox.js';
import { mapConcurrently } from '../system/parallel.js';
import type { Router } from '../system/router.js';
import type { DirectorySync } from './messaging/directory-sync.js';

const CONCURRENCY = 4;
const RETRY_MS = 1000;
/** How often a cluster node sweeps unprompted, in case it missed a broadcast without noticing. */
const INTERVAL_MS = 30_000;

/**
 * Ensures that every app has an `AppDriver` on some node, so that its timers run. It sweeps over all apps at
 * startup and whenever a node leaves the cluster.
 */
export class AppActivator {
  readonly #router: Router;
  readonly #directorySync: DirectorySync;
  /** The apps that have a driver on this node. */
  readonly #hostedApps: ReadonlyMap<string, unknown>;
  readonly #report: (error: ActorError, name: string) => void;
  #timer: NodeJS.Timeout | undefined;
  #sweeping = false;
  #again = false;
  #stopped = false;

  constructor(
    router: Router,
    directorySync: DirectorySync,
    hostedApps: ReadonlyMap<string, unknown>,
    report: (error: ActorError, name: string) => void,
  ) {
    this.#router = router;
    this.#directorySync = directorySync;
    this.#hostedApps = hostedApps;
    this.#report = report;
  }

  /**
   * Runs one sweep, and schedules the next. With `force`, this node activates every app in its directory.
   * Otherwise it reloads the directory, and activates the apps only if it is the cluster's leader.
   */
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
    else if (this.#router.store.shared) this.#timer = setTimeout(() => this.sweep(), INTERVAL_MS).unref();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #activateAll(force: boolean): Promise<void> {
    const { directory } = this.#directorySync;
    if (!force) await this.#directorySync.refresh(this.#hostedApps);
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
