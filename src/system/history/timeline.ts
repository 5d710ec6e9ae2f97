import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { notFound } from '../api/names.js';
import type { Settings } from '../api/options.js';
import type { HistoryEntry, HistoryOptions } from '../api/types.js';
import { readPart } from '../checkpoint/open.js';
import { type LoadedActor, loadActor } from '../journal/load.js';
import { Damage, definitions } from '../journal/records.js';
import type { Store } from '../store/store.js';
import { unpackCall } from './call-record.js';
import { originOf } from './history-writer.js';
import { recordsBackwards } from './record-log.js';
import { entryRecords, type KeptEntry, originRecords, type Segment, segmentLists } from './records.js';
import { type Span, spansOf } from './segments.js';

export interface TimelineDeps {
  readonly store: Store;
  readonly settings: Settings;
}

/** An actor's history and journal, as the store had them at one moment. Reading them needs no awake actor. */
export class Timeline {
  readonly name: string;
  /** The stored checkpoint or the last upgrade since, with the journal after it. */
  readonly current: Span;
  /** All the spans that the journal holds. It has several only until a checkpoint follows an upgrade. */
  readonly #journal: readonly Span[];
  readonly #deps: TimelineDeps;
  readonly #history: Uint8Array | undefined;

  constructor(deps: TimelineDeps, name: string, loaded: LoadedActor) {
    const { header, entries } = loaded;
    this.#deps = deps;
    this.name = name;
    this.#history = header.history;
    this.#journal = spansOf(originOf(loaded), entries);
    this.current = this.#journal.at(-1) as Span;
    if (!this.current.origin.definition.app) return;
    throw new ActorError(
      'unsupported_feature',
      `${show(name)} is an app. An app has no history, and cannot be forked or reverted. Use snapshot and restore`,
    );
  }

  /** Lists calls, newest first. */
  async list({ limit = Infinity, before = Infinity }: HistoryOptions): Promise<HistoryEntry<unknown>[]> {
    const listed: HistoryEntry<unknown>[] = [];
    if (this.#deps.settings.historyCalls === 0) return listed;
    for await (const entries of this.#batchesBackwards(before)) {
      for (const [seq, events, , , call] of entries.toReversed())
        if (call && seq < before && listed.push(unpackCall(seq, call, events)) === limit) return listed;
    }
    return listed;
  }

  /** What must be replayed to reach the point just after entry `seq`. Without `seq`, that is the present. */
  async spanTo(seq: number | undefined): Promise<Span> {
    const { current, name } = this;
    if (seq === undefined) return current;
    if (this.#deps.settings.historyCalls === 0)
      throw new ActorError('unsupported_feature', 'This system keeps no history, as its historyCalls is 0');
    const upTo = (entries: KeptEntry[]) => entries.filter((entry) => entry[0] <= seq);
    const recent = this.#journal.findLast(({ origin, last }) => origin.at <= seq && seq <= last);
    if (recent) return { origin: recent.origin, entries: upTo(recent.entries), last: seq };
    const segments = this.#segments();
    const segment = segments.findLast(({ at, last }) => at <= seq && seq <= last);
    if (!segment) {
      const oldest = (segments[0] ?? (this.#journal[0] as Span).origin).at;
      const why =
        seq >= oldest && seq <= current.last
          ? 'That stretch of it was lost to damage'
          : `It has the points ${oldest} to ${current.last}`;
      throw new ActorError('not_found', `The history of ${show(name)} has no point ${seq}. ${why}`);
    }
    const batches: KeptEntry[][] = [];
    for await (const { record, isFirst } of this.#recordsOf(segment)) {
      if (!isFirst) {
        batches.push(upTo(entryRecords.decode(record)));
        continue;
      }
      const [definition, snapshot] = originRecords.decode(record);
      const origin = { at: segment.at, definition: definitions.decode(definition), snapshot };
      return { origin, entries: batches.reverse().flat(), last: seq };
    }
    throw new Damage('a segment of its history is empty');
  }

  async *#batchesBackwards(before: number): AsyncGenerator<KeptEntry[]> {
    for (const { entries } of this.#journal.toReversed()) yield entries;
    for (const segment of this.#segments().toReversed()) {
      if (segment.at + 1 >= before) continue;
      for await (const { record, isFirst } of this.#recordsOf(segment))
        if (!isFirst) yield entryRecords.decode(record);
    }
  }

  #segments(): readonly Segment[] {
    return this.#history ? segmentLists.decode(this.#history) : [];
  }

  #recordsOf(segment: Segment) {
    return recordsBackwards(segment, (id) => readPart(this.#deps.store, this.name, id));
  }
}

/**
 * Loads an actor's timeline and gives it to `read`. The actor may run meanwhile, on any node. If one of its checkpoints
 * deletes what `read` needs, this starts again.
 */
export async function readTimeline<T>(
  deps: TimelineDeps,
  name: string,
  read: (timeline: Timeline) => Promise<T>,
): Promise<T> {
  let loaded = await loadActor(deps.store, name);
  while (loaded) {
    try {
      return await read(new Timeline(deps, name, loaded));
    } catch (cause) {
      if (!(cause instanceof Damage || (cause as ActorError).code === 'invalid_snapshot')) throw cause;
      const { checkpointAt } = loaded;
      loaded = await loadActor(deps.store, name);
      if (loaded?.checkpointAt !== checkpointAt) continue;
      const message = `That part of the history of ${show(name)} cannot be read, because ${messageOf(cause)}`;
      throw new ActorError('crashed', message, { cause });
    }
  }
  throw notFound(name);
}
