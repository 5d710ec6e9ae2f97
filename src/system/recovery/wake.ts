import { ActorError } from '../../protocol/errors.js';
import { notFound } from '../api/names.js';
import type { SystemContext } from '../context.js';
import { Journal } from '../journal/journal.js';
import { type LoadedActor, lastStateIn, loadActor } from '../journal/load.js';
import { damaged, definitions } from '../journal/records.js';
import { unpackValue } from '../journal/values.js';
import { AwakeActor } from '../turn/awake-actor.js';
import { recover, stepsOf } from './replay.js';

async function bringUp(
  site: SystemContext,
  name: string,
  history: LoadedActor,
  signal?: AbortSignal,
): Promise<AwakeActor> {
  const { checkpoint, records, head, header, entries } = history;
  const definition = definitions.open(history.definition);
  const steps = stepsOf(entries.map((entry, i) => [header.entries + i + 1, entry] as const));
  const { lifecycle, converted, memoryBytes } = await recover(checkpoint.snapshot, steps, {
    configFor: (rules) => site.configs.of(name, definition, site.framework, undefined, rules),
    signal,
  });
  try {
    const instance = new AwakeActor(site, name, definition, lifecycle, header);
    instance.backlog.reset(checkpoint.snapshot.length);
    instance.backlog.converted = converted;
    for (const entry of entries) {
      instance.answers.add(entry);
      instance.backlog.add(entry);
    }
    for (let i = entries.length; i < records.length; i++) instance.backlog.addProof();
    const state = lastStateIn(entries);
    if (state) lifecycle.callSettings.cell.state = unpackValue(state);
    instance.memoryBytes = memoryBytes;
    if (definition.app) site.framework?.check(lifecycle.callSettings.cell.state);
    instance.begin(new Journal(site.store, name, head, header.entries + entries.length));
    return instance;
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
}

/** Brings an actor up from its checkpoint and its journal. No handler runs, and nothing is written. */
export async function wakeFrom(
  site: SystemContext,
  name: string,
  history: LoadedActor,
  signal?: AbortSignal,
): Promise<AwakeActor> {
  try {
    return await bringUp(site, name, history, signal);
  } catch (error) {
    const transient = error instanceof ActorError && error.code !== 'invalid_snapshot';
    throw transient ? error : damaged(name, error);
  }
}

/** Loads an actor and brings it up, if it is this node's. */
export async function wake(site: SystemContext, name: string, signal: AbortSignal): Promise<AwakeActor> {
  const history = await loadActor(site.store, name);
  // After the load: whoever takes the actor from here on moves the journal past it, or finds what we add.
  await site.ownership?.confirm(name);
  if (!history) throw notFound(name);
  return wakeFrom(site, name, history, signal);
}
