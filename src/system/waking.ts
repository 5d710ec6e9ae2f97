import { readSnapshot } from '../io/snapshot-format.js';
import { ActorError } from '../protocol/errors.js';
import { PAGE_BYTES } from '../protocol/layout.js';
import { boot } from '../supervisor/boot.js';
import { Life } from '../supervisor/life.js';
import { type History, lastStateIn, loadHistory } from './history.js';
import { Instance } from './instance.js';
import type { Event } from './journal/events.js';
import { Journal } from './journal/journal.js';
import { damaged, definitions } from './journal/records.js';
import { Replayer } from './journal/replayer.js';
import { unpackValue } from './journal/values.js';
import { notFound } from './names.js';
import type { Site } from './site.js';

/** A replay that strays may never end. This leaves room for a much slower machine. */
const patienceFor = (runMs: number): number => 10_000 + 50 * runMs;

async function recover(site: Site, name: string, history: History, signal: AbortSignal): Promise<Instance> {
  const { checkpoint, records, head, header, entries } = history;
  const definition = definitions.open(history.definition);
  const snapshot = readSnapshot(checkpoint.snapshot);
  const life = new Life(await site.blueprints.of(name, definition, site.framework), undefined);
  const instance = new Instance(site, name, definition, life, header);
  const tape = new Replayer();
  const terms = { ...life.terms, tape, signal };
  life.adopt(await boot(life.subject, terms, snapshot));
  try {
    instance.backlog.reset(checkpoint.snapshot.length);
    for (const [i, entry] of entries.entries()) {
      const [events, runMs] = entry;
      await tape.play(
        life,
        { ...terms, timeoutMs: patienceFor(runMs) },
        unpackValue(events) as Event[],
        header.entries + i + 1,
      );
      instance.answers.add(entry);
      instance.backlog.add(entry);
    }
    for (let i = entries.length; i < records.length; i++) instance.backlog.addProof();
    const state = lastStateIn(entries);
    if (state) life.terms.cell.state = unpackValue(state);
    instance.memoryBytes = (snapshot.capture.memories[0]?.pages ?? 0) * PAGE_BYTES;
    if (definition.app) site.framework?.check(life.terms.cell.state);
    instance.begin(new Journal(site.store, name, head, header.entries + entries.length));
    return instance;
  } catch (error) {
    await life.stop();
    throw error;
  }
}

/** Brings an actor up from its checkpoint and its journal. No handler runs, and nothing is written. */
export async function wake(site: Site, name: string, signal: AbortSignal): Promise<Instance> {
  const history = await loadHistory(site.store, name);
  // After the load: whoever takes the actor from here on moves the journal past it, or finds what we add.
  await site.ownership?.confirm(name);
  if (!history) throw notFound(name);
  try {
    return await recover(site, name, history, signal);
  } catch (error) {
    throw error instanceof ActorError && error.code !== 'invalid_snapshot' ? error : damaged(name, error);
  }
}
