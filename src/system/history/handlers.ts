import { readSnapshot } from '../../io/snapshot/format.js';
import { ActorError, show } from '../../protocol/errors.js';
import { restoreCommand } from '../../supervisor/state/snapshots.js';
import { checkHistoryOptions } from '../api/options.js';
import type { HistoryEntry } from '../api/types.js';
import { takeSnapshot } from '../recovery/replay.js';
import type { Turn } from '../turn/turn.js';
import { type PastInstanceDeps, withPastInstance } from './past-instance.js';
import { readTimeline, type TimelineDeps } from './timeline.js';

/** Handles the operation `history`. It does not wake the actor. */
export async function listHistory(
  deps: TimelineDeps,
  name: string,
  options: unknown,
): Promise<HistoryEntry<unknown>[]> {
  const checked = checkHistoryOptions(options);
  return readTimeline(deps, name, (timeline) => timeline.list(checked));
}

/** Handles the operation `revert`, as a restore of a snapshot that is taken of the past. */
export async function revert(deps: PastInstanceDeps, turn: Turn, seq: number): Promise<void> {
  if (!Number.isSafeInteger(seq) || seq < 0)
    throw new ActorError(
      'invalid_args',
      `revert takes the seq of a history entry, but was given ${show(seq)}`,
    );
  const { actor } = turn;
  // The timeline is read from the store, which must first have the turns before this one.
  await actor.settled();
  if (actor.journal.failure) throw actor.journal.failure;
  const snapshot = await readTimeline(deps, actor.name, async (timeline) => {
    const span = await timeline.spanTo(seq);
    if (span.origin.definition.upgrades !== actor.definition.upgrades)
      throw new ActorError(
        'unsupported_feature',
        `Cannot revert ${show(actor.name)} to ${seq}, because it has been upgraded since. Fork it at that point instead`,
      );
    return withPastInstance(deps, actor.name, span, takeSnapshot);
  });
  turn.stateTouched = true;
  await turn.runCommand(restoreCommand(turn.config, readSnapshot(snapshot), turn.callSettings.cell));
}
