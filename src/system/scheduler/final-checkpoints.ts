import { availableParallelism } from 'node:os';
import { noop } from '../../io/prepared-command.js';
import type { ActorError } from '../../protocol/errors.js';
import { maxThreads } from '../../supervisor/thread/pool.js';
import { loadActor } from '../journal/load.js';
import { definitions } from '../journal/records.js';
import { mapConcurrently } from '../parallel.js';
import { type WakeDeps, wakeFrom } from '../recovery/wake.js';
import type { PendingCheckpoints, UncheckpointedActor } from './pending-checkpoints.js';

/** How many checkpoints are stored at once. They share commits, and most of that time needs no thread. */
const WIDTH = 2 * availableParallelism();

async function checkpoint(deps: WakeDeps, name: string, left: UncheckpointedActor): Promise<void> {
  const loaded = await loadActor(deps.store, name);
  if (!loaded || loaded.entries.length === 0) return;
  // Another node may have carried on with the actor, which is then that node's to checkpoint.
  const untouched =
    loaded.header.entries + loaded.entries.length === left.entries &&
    definitions.decode(loaded.definition).createdAt === left.createdAt;
  if (deps.store.shared && !untouched) return;
  const actor = await wakeFrom(deps, name, loaded);
  await actor.checkpoint();
  await actor.lifecycle.stop();
  await actor.settled();
}

/**
 * Replaces the journals that this node has left behind by checkpoints, as the last step of a clean close.
 * That changes no actor, so it needs no ownership. This never rejects, because a journal that stays loses
 * nothing.
 */
export async function takeFinalCheckpoints(deps: WakeDeps, pending: PendingCheckpoints): Promise<void> {
  const giveUpIfUnreachable = (error: ActorError) => {
    if (error.code === 'unavailable') throw error;
  };
  await mapConcurrently(pending.actors, Math.min(WIDTH, maxThreads()), ([name, left]) =>
    checkpoint(deps, name, left).catch(giveUpIfUnreachable),
  ).catch(noop);
}
