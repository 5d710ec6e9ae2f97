import { availableParallelism } from 'node:os';
import { nothing } from '../../io/prepared-command.js';
import type { ActorError } from '../../protocol/errors.js';
import { maxThreads } from '../../supervisor/thread/pool.js';
import type { SystemContext } from '../context.js';
import { loadActor } from '../journal/load.js';
import { definitions } from '../journal/records.js';
import { inParallel } from '../parallel.js';
import { wakeFrom } from '../recovery/wake.js';
import type { LeftActor } from './pending-checkpoints.js';

/** How many checkpoints are stored at once. They share commits, and most of that time needs no thread. */
const WIDTH = 2 * availableParallelism();

async function checkpoint(site: SystemContext, name: string, left: LeftActor): Promise<void> {
  const history = await loadActor(site.store, name);
  if (!history || history.entries.length === 0) return;
  // Another node may have carried on with the actor, which is then that node's to checkpoint.
  const untouched =
    history.header.entries + history.entries.length === left.entries &&
    definitions.open(history.definition).createdAt === left.createdAt;
  if (site.store.shared && !untouched) return;
  const instance = await wakeFrom(site, name, history);
  await instance.compact();
  await instance.lifecycle.stop();
  await instance.settled();
}

/**
 * The last step of a clean close: replaces the journals that this node has left by checkpoints. That needs no
 * ownership, as it changes no actor. It never rejects, because a journal that stays loses nothing.
 */
export async function takeFinalCheckpoints(site: SystemContext): Promise<void> {
  const giveUpIfUnreachable = (error: ActorError) => {
    if (error.code === 'unavailable') throw error;
  };
  await inParallel(site.pendingCheckpoints.actors, Math.min(WIDTH, maxThreads()), ([name, left]) =>
    checkpoint(site, name, left).catch(giveUpIfUnreachable),
  ).catch(nothing);
}
