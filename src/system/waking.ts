import { ActorError } from '../protocol/errors.js';
import { type History, lastStateIn, loadHistory } from './history.js';
import { Instance } from './instance.js';
import { Journal } from './journal/journal.js';
import { damaged, definitions } from './journal/records.js';
import { unpackValue } from './journal/values.js';
import { notFound } from './names.js';
import { recover, stepsOf } from './recovery.js';
import type { Site } from './site.js';

async function bringUp(site: Site, name: string, history: History, signal?: AbortSignal): Promise<Instance> {
  const { checkpoint, records, head, header, entries } = history;
  const definition = definitions.open(history.definition);
  const steps = stepsOf(entries.map((entry, i) => [header.entries + i + 1, entry] as const));
  const { life, converted, memoryBytes } = await recover(checkpoint.snapshot, steps, {
    blueprintFor: (rules) => site.blueprints.of(name, definition, site.framework, undefined, rules),
    signal,
  });
  try {
    const instance = new Instance(site, name, definition, life, header);
    instance.backlog.reset(checkpoint.snapshot.length);
    instance.backlog.converted = converted;
    for (const entry of entries) {
      instance.answers.add(entry);
      instance.backlog.add(entry);
    }
    for (let i = entries.length; i < records.length; i++) instance.backlog.addProof();
    const state = lastStateIn(entries);
    if (state) life.terms.cell.state = unpackValue(state);
    instance.memoryBytes = memoryBytes;
    if (definition.app) site.framework?.check(life.terms.cell.state);
    instance.begin(new Journal(site.store, name, head, header.entries + entries.length));
    return instance;
  } catch (error) {
    await life.stop();
    throw error;
  }
}

/** Brings an actor up from its checkpoint and its journal. No handler runs, and nothing is written. */
export async function wakeFrom(
  site: Site,
  name: string,
  history: History,
  signal?: AbortSignal,
): Promise<Instance> {
  try {
    return await bringUp(site, name, history, signal);
  } catch (error) {
    const transient = error instanceof ActorError && error.code !== 'invalid_snapshot';
    throw transient ? error : damaged(name, error);
  }
}

/** Loads an actor and brings it up, if it is this node's. */
export async function wake(site: Site, name: string, signal: AbortSignal): Promise<Instance> {
  const history = await loadHistory(site.store, name);
  // After the load: whoever takes the actor from here on moves the journal past it, or finds what we add.
  await site.ownership?.confirm(name);
  if (!history) throw notFound(name);
  return wakeFrom(site, name, history, signal);
}
