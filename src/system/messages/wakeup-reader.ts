import { noop } from '../../io/prepared-command.js';
import type { ActorError } from '../../protocol/errors.js';
import { clearTimeout, setTimeout, sleep } from '../../protocol/timers.js';
import type { Router } from '../router.js';
import type { Wakeup } from '../store/store.js';
import { isRetryable } from './outbox.js';

/** How far ahead the index is read. It must be well below `NEAR_MS`. */
const WINDOW_MS = 1000;
/** An actor is woken this long ahead, so that loading it does not delay its call. Its dispatcher times the rest. */
const LEAD_MS = 1000;
/** How often a cluster's leader reads all that is overdue, in case it missed the end of a node. */
const RESCAN_MS = 60_000;
const CONCURRENT_WAKES = 32;
/** After this long, a busy actor stops counting against the limit, so that it cannot delay the rest. */
const MAX_COUNTED_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;

/**
 * Walks the store's index of wake-ups in the order of time, and gives each actor a turn when its row is due. It holds
 * only the rows of the next second. In a cluster only the leader reads, and two readers do no harm.
 */
export class WakeupReader {
  readonly #router: Router;
  readonly #report: (error: ActorError, name: string) => void;
  readonly #stopController = new AbortController();
  /** The tokens of the rows whose actors are being woken, with the timer of the next attempt after a failure. */
  readonly #waking = new Map<string, NodeJS.Timeout | undefined>();
  /** Every row before this time has been seen. */
  #cursor = 0;
  #rescanAt = 0;
  #counted = 0;
  #onRoom: () => void = noop;

  constructor(router: Router, report: (error: ActorError, name: string) => void) {
    this.#router = router;
    this.#report = report;
  }

  get #stopped(): boolean {
    return this.#stopController.signal.aborted;
  }

  /** Reads until `stop`. It never rejects. */
  async run(): Promise<void> {
    while (!this.#stopped) {
      const until = Date.now() + WINDOW_MS;
      if (this.#router.isLeader) await this.#readUntil(until + LEAD_MS).catch(() => this.rescan());
      else this.rescan();
      await this.#sleepUntil(until);
    }
  }

  /** Reads the overdue rows again, since the node that was seeing to them may be gone. */
  rescan(): void {
    this.#rescanAt = 0;
  }

  stop(): void {
    this.#stopController.abort();
    for (const retry of this.#waking.values()) clearTimeout(retry);
    this.#onRoom();
  }

  async #readUntil(until: number): Promise<void> {
    const { store } = this.#router;
    if (Date.now() >= this.#rescanAt) {
      this.#cursor = 0;
      this.#rescanAt = store.shared ? Date.now() + RESCAN_MS : Infinity;
    }
    for await (const wakeup of store.listWakeups(this.#cursor, until)) {
      await this.#sleepUntil(wakeup.time - LEAD_MS);
      while (this.#counted >= CONCURRENT_WAKES && !this.#stopped) {
        await new Promise<void>((resolve) => {
          this.#onRoom = resolve;
        });
      }
      if (this.#stopped) return;
      if (!this.#waking.has(wakeup.token)) void this.#wakeCounted(wakeup);
    }
    this.#cursor = until;
  }

  /** Waits for a window at most, so that a clock that is set back does not stop the reader. */
  async #sleepUntil(time: number): Promise<void> {
    const { signal } = this.#stopController;
    const ms = Math.min(time - Date.now(), WINDOW_MS);
    if (ms > 0) await sleep(ms, undefined, { signal, ref: false }).catch(noop);
  }

  async #wakeCounted(wakeup: Wakeup): Promise<void> {
    let limit: NodeJS.Timeout | undefined;
    this.#counted++;
    await new Promise<void>((resolve) => {
      limit = setTimeout(resolve, MAX_COUNTED_MS);
      void this.#wake(wakeup, WINDOW_MS).then(resolve);
    });
    clearTimeout(limit);
    this.#counted--;
    this.#onRoom();
  }

  async #wake(wakeup: Wakeup, pauseMs: number): Promise<void> {
    const { name, token } = wakeup;
    this.#waking.set(token, undefined);
    let current: string | undefined;
    try {
      current = (await this.#router.perform({ name, method: 'advance', args: [], background: true })).token;
    } catch (thrown) {
      const error = thrown as ActorError;
      if (this.#stopped) return;
      if (error.code !== 'not_found') {
        if (!isRetryable(error) && pauseMs === WINDOW_MS) this.#report(error, name);
        const again = () => void this.#wake(wakeup, Math.min(2 * pauseMs, LONGEST_PAUSE_MS));
        this.#waking.set(token, setTimeout(again, pauseMs).unref());
        return;
      }
    }
    // A token is never used twice, so a row that its actor does not name now is needed by no later entry either.
    if (current !== token) await this.#router.store.deleteWakeup(wakeup).catch(noop);
    this.#waking.delete(token);
  }
}
