import { readSnapshot } from '../../io/snapshot/format.js';
import { ActorError, show } from '../../protocol/errors.js';
import { submit } from '../../supervisor/access.js';
import { restoreCommand } from '../../supervisor/state/snapshots.js';
import { checkHistoryOptions, checkPointOptions } from '../api/options.js';
import type { HistoryEntry } from '../api/types.js';
import { JournalReplayer } from '../journal/replayer.js';
import { takeSnapshot } from '../recovery/replay.js';
import type { Turn } from '../turn/turn.js';
import { type PastInstanceDeps, withPastInstance } from './past-instance.js';
import { readTimeline, type TimelineDeps } from './timeline.js';

const READ_FIELDS_MS = 30_000;

/** Handles the operation `history`. It does not wake the actor. */
export async function listHistory(
  deps: TimelineDeps,
  name: string,
  options: unknown,
): Promise<HistoryEntry<unknown>[]> {
  const checked = checkHistoryOptions(options);
  return readTimeline(deps, name, (timeline) => timeline.list(checked));
}

/** Handles the operation `fields`. It reads them from a temporary instance, so the actor neither wakes nor changes. */
export async function readFields(
  deps: PastInstanceDeps,
  name: string,
  options: unknown,
): Promise<Record<string, unknown>> {
  const { at } = checkPointOptions(options, 'fields options');
  const refusal = (why: string) =>
    new ActorError('unsupported_feature', `${show(name)} has no fields to read, because ${why}`);
  return readTimeline(deps, name, async (timeline) => {
    const span = await timeline.spanTo(at);
    const support = (await deps.configs.of(name, span.origin.definition)).convention.upgrade?.fields;
    if (!support) throw refusal('it is not a script. Fork it, and call the copy');
    const { fields, obstacle } = await withPastInstance(deps, name, span, (lifecycle) => {
      // The actor's limits are meant for one of its calls, and may be too low for all of its data.
      const fuel = lifecycle.callSettings.fuel && Number.MAX_SAFE_INTEGER;
      const recorder = new JournalReplayer();
      const callSettings = { ...lifecycle.callSettings, fuel, recorder, timeoutMs: READ_FIELDS_MS };
      return support.read((prepared) => submit(lifecycle, prepared, callSettings));
    });
    if (obstacle) throw refusal(obstacle);
    return fields as Record<string, unknown>;
  });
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
