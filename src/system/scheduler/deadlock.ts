import { ActorError, show } from '../../protocol/errors.js';
import { clearTimeout, setTimeout } from '../../protocol/timers.js';
import { timer } from '../timer.js';
import type { Turn } from '../turn/turn.js';
import type { OperationQueue, PendingOperation } from './operation-queue.js';

/**
 * How long a cycle must last before it counts as a deadlock. A handler that awaits a call looks the same as
 * one that only sent it, so the second kind is given time to return.
 */
const GRACE_MS = 1000;

/**
 * Finds import handlers on this node that wait for each other's actors in a cycle. It tracks the turns that
 * make calls, and not the turns that are known to be running: a start function has no awake actor yet, and a
 * call in a batch may run before it is marked as running.
 */
export class DeadlockDetector {
  /**
   * For each calling actor: its latest turn that made a call, and how many unanswered calls that turn has to
   * each actor.
   */
  readonly #callers = new Map<string, { turn: Turn; counts: Map<string, number> }>();

  /**
   * Tracks `pending`, which a handler of `turn` made and which is about to join `queue`. Rejects it if it
   * would wait for ever.
   */
  watch(turn: Turn, pending: PendingOperation, queue: OperationQueue): void {
    const [from, to] = [turn.operation.name, pending.operation.name];
    const find = () => (turn.open ? this.#path(to, from, new Set()) : undefined);
    const reject = () => {
      const path = find();
      if (!path) return;
      const advice = path.length === 1 ? 'Use call.actor instead' : 'Let one of them return first';
      const cycle = [from, ...path].map(show).join(' → ');
      queue.reject(
        pending,
        new ActorError('would_deadlock', `Handlers wait in a circle: ${cycle}. ${advice}`),
      );
    };
    const graceTimer = find() && setTimeout(reject, GRACE_MS);
    const known = this.#callers.get(from);
    const caller = known?.turn === turn ? known : { turn, counts: new Map<string, number>() };
    const { counts } = caller;
    this.#callers.set(from, caller);
    counts.set(to, (counts.get(to) ?? 0) + 1);
    const afterUntracking =
      <T>(settle: (outcome: T) => void) =>
      (outcome: T) => {
        clearTimeout(graceTimer);
        counts.set(to, (counts.get(to) as number) - 1);
        if (counts.get(to) === 0) counts.delete(to);
        if (counts.size === 0 && this.#callers.get(from) === caller) this.#callers.delete(from);
        settle(outcome);
      };
    pending.resolve = afterUntracking(pending.resolve);
    pending.reject = afterUntracking(pending.reject);
  }

  /**
   * Returns a chain of actors from `name` to `goal` in which each one's running turn waits for the next, if
   * there is one.
   */
  #path(name: string, goal: string, seen: Set<string>): string[] | undefined {
    if (name === goal) return [name];
    const caller = this.#callers.get(name);
    if (!caller?.turn.open || seen.has(name)) return undefined;
    seen.add(name);
    for (const next of caller.counts.keys()) {
      const path = this.#path(next, goal, seen);
      if (path) return [name, ...path];
    }
    return undefined;
  }
}

/**
 * Rejects a handler's operation once it has been queued for `waitMs`. A cluster needs this, because no node
 * can see a cycle that passes through another.
 */
export function limitQueueTime(queue: OperationQueue, pending: PendingOperation, waitMs: number): void {
  const why = `A handler's call to ${show(pending.operation.name)} has waited for ${waitMs} ms. Handlers may be waiting in a circle`;
  const limit = timer(() => queue.reject(pending, new ActorError('would_deadlock', why)), waitMs).unref();
  pending.onDequeue(() => clearTimeout(limit));
}
