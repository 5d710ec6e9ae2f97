import type { Bytes } from '../../io/memory.js';
import { ActorError } from '../../protocol/errors.js';
import { Rules } from '../../protocol/setup.js';
import type { ActorLifecycle } from '../../supervisor/lifecycle.js';
import type { RepairReport } from '../api/types.js';
import { stateInCheckpoint } from '../checkpoint/manifest.js';
import { type OpenCheckpointDeps, openCheckpoint } from '../checkpoint/open.js';
import type { ActorConfigs } from '../configs.js';
import type { Framework } from '../framework.js';
import { AnswerRegistry } from '../journal/answers.js';
import { lastStateIn } from '../journal/load.js';
import { Damage, damaged, type JournalEntry, NewerFormat, withDamageReport } from '../journal/records.js';
import { ReplayDiverged } from '../journal/replayer.js';
import { packValue, unpackValue } from '../journal/values.js';
import type { PendingOperation } from '../scheduler/operation-queue.js';
import { AwakeActor, type AwakeActorDeps } from '../turn/awake-actor.js';
import { Turn } from '../turn/turn.js';
import {
  type RecoveryOptions,
  type ReplayStart,
  type ReplayStep,
  recover,
  stepsOf,
  takeSnapshot,
} from './replay.js';
import { beyondRepair, replaceSalvaged, type Salvage, type SalvageDeps, salvage } from './salvage.js';

/* Recovers an actor that cannot wake, either from its own records or from a snapshot that is given. */

export interface RepairDeps extends AwakeActorDeps, OpenCheckpointDeps, SalvageDeps {
  readonly configs: ActorConfigs;
  readonly framework: Pick<Framework, 'check' | 'adopt'>;
}

const RESTORE_OR_REMOVE = 'Use restore to put a snapshot in its place, or remove';

const recoveryOf = (
  deps: RepairDeps,
  name: string,
  { definition }: Salvage,
  signal: AbortSignal,
): RecoveryOptions => ({
  configFor: (rules) =>
    deps.configs.of(name, definition, undefined, rules).catch((error) => {
      throw error instanceof Damage ? damaged(name, error) : error;
    }),
  signal,
});

/**
 * Replays every entry that can be replayed. An entry that fails is dropped whole, and the later ones run
 * without it.
 */
async function replayAllPossible(
  start: ReplayStart,
  steps: readonly ReplayStep[],
  recovery: RecoveryOptions,
) {
  const differed = new Set<number>();
  const dropped = new Set<number>();
  const tolerant = { ...recovery, onDiffered: (entry: number) => differed.add(entry) };
  let [snapshot, left] = [start, steps];
  for (;;) {
    try {
      const { lifecycle } = await recover(snapshot, left, tolerant);
      return { lifecycle, differed, dropped };
    } catch (error) {
      if (!(error instanceof ReplayDiverged)) throw error;
      const failed = left.findIndex(({ number }) => number === error.entry);
      dropped.add(error.entry);
      if (failed > 0) {
        const { lifecycle } = await recover(snapshot, left.slice(0, failed), tolerant);
        snapshot = await takeSnapshot(lifecycle).finally(() => lifecycle.stop());
      }
      left = left.slice(failed + 1);
    }
  }
}

/** Stores a snapshot of `lifecycle` as the actor's checkpoint, with the keys and tickets of `entries`. */
async function storeCheckpoint(
  deps: RepairDeps,
  name: string,
  found: Salvage,
  lifecycle: ActorLifecycle,
  entries: readonly JournalEntry[],
  checkpointState: unknown,
) {
  const answers = new AnswerRegistry(deps, name, found.tickets);
  for (const entry of entries) answers.add(entry);
  answers.recoverStates(found.entries.values(), packValue(checkpointState));
  const snapshot = await takeSnapshot(lifecycle);
  const keys = [...answers.recent.values()];
  await replaceSalvaged(deps.store, name, found, {
    snapshot,
    module: lifecycle.config.module,
    tickets: answers.tickets,
    keys,
  });
}

/** Handles the operation `repair`. It writes nothing if the actor turns out to be undamaged. */
export async function repair(deps: RepairDeps, name: string, signal: AbortSignal): Promise<RepairReport> {
  const found = await salvage(deps, name);
  checkAppState(deps, name, found);
  const snapshot = found.start;
  if (!snapshot) throw beyondRepair(name, 'its checkpoint is missing', RESTORE_OR_REMOVE);
  const steps = withDamageReport(name, () => stepsOf(found.entries));
  const recovery = recoveryOf(deps, name, found, signal);
  const { lifecycle, differed, dropped } = await openCheckpoint(
    deps,
    name,
    snapshot,
    await recovery.configFor(Rules.Current),
    signal,
  )
    .then(({ start }) =>
      replayAllPossible(
        start,
        steps.filter(({ number }) => number > found.startsAfter),
        recovery,
      ),
    )
    .catch((error) => {
      if (error instanceof NewerFormat) throw damaged(name, error);
      const damagedSnapshot =
        error instanceof Damage || (error instanceof ActorError && error.code === 'invalid_snapshot');
      throw damagedSnapshot ? beyondRepair(name, error, RESTORE_OR_REMOVE) : error;
    });
  try {
    const report = {
      replayed: steps.length - differed.size - dropped.size,
      differed: differed.size,
      dropped: dropped.size + found.lost,
    };
    if (report.differed + report.dropped === 0 && found.intact) return report;
    const checkpointState = lifecycle.callSettings.cell.state;
    // The handlers of a dropped call did run, so the state stays. Its key is forgotten, so it can be made again.
    const state = lastStateIn([...found.entries.values()]);
    if (state) lifecycle.callSettings.cell.state = unpackValue(state);
    const kept = steps.filter(({ number }) => !dropped.has(number)).map(({ entry }) => entry);
    await storeCheckpoint(deps, name, found, lifecycle, kept, checkpointState);
    return report;
  } finally {
    await lifecycle.stop();
  }
}

/** The last state that can still be read, if there is one. */
function lastReadableState({ entries, remains }: Salvage): unknown {
  const packed = lastStateIn([...entries.values()]);
  if (packed) return unpackValue(packed);
  try {
    return remains.snapshot && stateInCheckpoint(remains.snapshot);
  } catch {
    return undefined;
  }
}

/** Refuses an app whose state a later release wrote. */
function checkAppState({ framework }: RepairDeps, name: string, found: Salvage): void {
  try {
    if (found.definition.app) framework.check(lastReadableState(found));
  } catch (error) {
    if (error instanceof NewerFormat) throw damaged(name, error);
  }
}

/** Handles `restore` for an actor that cannot wake. Its keys are kept, as they are by any restore. */
export async function restoreUnrecoverable(
  deps: RepairDeps,
  pending: PendingOperation,
  snapshot: Bytes,
  signal: AbortSignal,
): Promise<void> {
  const { name } = pending.operation;
  const found = await salvage(deps, name);
  withDamageReport(name, () => stepsOf(found.entries));
  checkAppState(deps, name, found);
  const { lifecycle } = await recover(snapshot as Uint8Array, [], recoveryOf(deps, name, found, signal));
  try {
    if (found.definition.app) {
      const header = { entries: found.last, tickets: [], tail: [] };
      const turn = new Turn(new AwakeActor(deps, name, found.definition, lifecycle, header), pending);
      deps.framework.adopt(turn, lastReadableState(found));
    }
    await storeCheckpoint(
      deps,
      name,
      found,
      lifecycle,
      [...found.entries.values()],
      lastReadableState({ ...found, entries: new Map() }),
    );
  } finally {
    await lifecycle.stop();
  }
}
