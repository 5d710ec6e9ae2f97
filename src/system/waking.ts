import { readSnapshot } from '../io/snapshot-format.js';
import { ActorError } from '../protocol/errors.js';
import { boot } from '../supervisor/boot.js';
import { Life } from '../supervisor/life.js';
import { Instance } from './instance.js';
import type { Event } from './journal/events.js';
import { Journal } from './journal/journal.js';
import { batches, Damage, damaged, definitions, type Entry, headers } from './journal/records.js';
import { Replayer } from './journal/replayer.js';
import { unpackValue } from './journal/values.js';
import { notFound } from './names.js';
import type { Site } from './site.js';
import type { StoredActor } from './store/store.js';

/** A replay that strays may never end. This leaves room for a much slower machine. */
const patienceFor = (runMs: number): number => 10_000 + 50 * runMs;

function entriesAfter(count: number, records: readonly Uint8Array[]): Entry[] {
  const all: Entry[] = [];
  for (const record of records) {
    const [first, entries] = batches.open(record);
    const next = count + all.length + 1;
    if (first !== next) throw new Damage(`its journal has a gap: entry ${first} follows entry ${next - 1}`);
    for (const entry of entries) all.push(entry);
  }
  return all;
}

async function recover(
  site: Site,
  name: string,
  stored: StoredActor,
  signal: AbortSignal,
): Promise<Instance> {
  const { checkpoint, records, head } = stored;
  const definition = definitions.open(stored.definition);
  const header = headers.open(checkpoint.header);
  const entries = entriesAfter(header.entries, records);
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
    const state = entries.findLast((entry) => entry[2])?.[2];
    if (state) life.terms.cell.state = unpackValue(state);
    instance.begin(new Journal(site.store, name, head, header.entries + entries.length));
    return instance;
  } catch (error) {
    await life.stop();
    throw error;
  }
}

/** Brings an actor up from its checkpoint and its journal. No handler runs, and nothing is written. */
export async function wake(site: Site, name: string, signal: AbortSignal): Promise<Instance> {
  const stored = await site.store.load(name).catch((error: ActorError) => {
    throw error.code === 'crashed' ? damaged(name, error) : error;
  });
  // After the load: whoever takes the actor from here on moves the journal past it, or finds what we add.
  await site.ownership?.confirm(name);
  if (!stored) throw notFound(name);
  try {
    return await recover(site, name, stored, signal);
  } catch (error) {
    throw error instanceof ActorError && error.code !== 'invalid_snapshot' ? error : damaged(name, error);
  }
}
