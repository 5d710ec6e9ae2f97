import { existsSync } from 'node:fs';
import { ActorError, show } from '../../protocol/errors.js';
import { alreadyExists } from '../api/names.js';
import type { SystemOptions } from '../api/types.js';
import { decodeManifest, isManifest, partIdsOf } from '../checkpoint/manifest.js';
import { readPart } from '../checkpoint/open.js';
import { readableSegments, segmentLists } from '../history/records.js';
import { completeSegments, needsWithSegments } from '../history/segments.js';
import { loadActor } from '../journal/load.js';
import {
  Damage,
  damaged,
  definitions,
  headers,
  savedAnswers,
  Unrecoverable,
  withDamageReport,
} from '../journal/records.js';
import { damagedKind, decodeDeployment } from '../kinds/deployment.js';
import { Schedule } from '../messages/schedule.js';
import { mapConcurrently } from '../parallel.js';
import { isNatsUrl } from '../store/nats/setup/options.js';
import { openFolder } from '../store/open.js';
import type { Part, Store } from '../store/store.js';
import { definitionAtCheckpoint, upgradeIn } from '../upgrade/present-code.js';

type Nats = NonNullable<SystemOptions['nats']>;

const CONCURRENT_COPIES = 16;

export interface CopyReport {
  copied: number;
  /** How many kinds were copied, and those that were not. */
  kinds: number;
  readonly failedKinds: CopyReport['failed'];
  readonly failed: { name: string; error: ActorError }[];
}

/** Opens the store at a folder or a NATS URL, runs `use`, and closes the store again. */
async function withStore<T>(
  location: string,
  { leaseMs, ...nats }: Nats,
  use: (store: Store) => Promise<T>,
): Promise<T> {
  const connection = isNatsUrl(location)
    ? await (await import('../store/nats/setup/connection.js')).connectNats(location, nats)
    : undefined;
  try {
    const store = await (connection
      ? (await import('../store/nats/store.js')).openNatsStore(connection)
      : openFolder(location));
    return await use(store).finally(() => store.close());
  } finally {
    await connection?.close();
  }
}

/** Copies actors from one store to another, with the modules and base images that the other lacks. */
class Copier {
  readonly #from: Store;
  readonly #to: Store;

  constructor(from: Store, to: Store) {
    this.#from = from;
    this.#to = to;
  }

  /**
   * Copies one actor as it was at one moment, atomically and without running its guest. Returns
   * false if the actor no longer exists.
   */
  async copy(name: string, note: Uint8Array | undefined): Promise<boolean> {
    const loaded = await loadActor(this.#from, name);
    if (!loaded) return false;
    const { definition, header, entries, checkpoint } = loaded;
    const modules = withDamageReport(name, () => [
      definitionAtCheckpoint(loaded).module,
      ...entries
        .flatMap((entry) => upgradeIn(entry) ?? [])
        .map((each) => definitions.decode(each.definition).module),
    ]);
    // The actor may have run more calls since it was loaded. Their keys are left out, as they would stand for
    // work that the copy never did.
    const last = header.entries + entries.length;
    const listed = await this.#from.listKeys(name);
    const keys = withDamageReport(name, () =>
      listed.filter(({ bytes }) => savedAnswers.decode(bytes)[2] <= last),
    );
    const { snapshot } = checkpoint;
    const manifest = isManifest(snapshot)
      ? withDamageReport(name, () => decodeManifest(snapshot))
      : undefined;
    const listedSegments = readableSegments(header.history);
    const segments = await completeSegments(this.#from, name, listedSegments);
    const replaced = async () => (await this.#from.load(name))?.checkpointAt !== loaded.checkpointAt;
    if (segments.length < listedSegments.length && (await replaced())) return this.copy(name, note);
    const own = {
      partIds: manifest ? partIdsOf(manifest) : [],
      uses: [...new Set(modules), manifest?.base ?? []]
        .flat()
        .map((id) => ({ id, bytes: () => this.#blob(name, id) })),
    };
    const { partIds, uses } = needsWithSegments(this.#from, own, segments);
    const history = header.history && { history: segmentLists.encode(segments) };
    const whole = {
      header: headers.encode({ ...header, ...history, tail: entries }),
      snapshot,
      generation: header.entries,
      parts: this.#parts(name, partIds),
      partIds,
      uses,
    };
    const schedule = new Schedule(header.schedule, entries);
    try {
      await schedule.storeWakeup(this.#to, name);
      if ((await this.#to.create(name, { definition, checkpoint: whole, keys, note })) !== undefined) {
        // A node that runs on the target may have dropped the wake-up of an actor that did not exist yet.
        await schedule.storeWakeup(this.#to, name);
        return true;
      }
    } catch (error) {
      // A running actor may have stored a later checkpoint, or have been removed, since it was loaded.
      if (!(error instanceof Unrecoverable || error instanceof Damage)) throw error;
      if (await replaced()) return this.copy(name, note);
      throw error instanceof Damage ? damaged(name, error) : error;
    }
    throw alreadyExists(name);
  }

  /** Copies a kind, unless the other store has the same deployment. Returns false if it no longer exists. */
  async copyKind(kind: string): Promise<boolean> {
    const { bytes, revision } = await this.#from.kinds.get(kind);
    if (!bytes) return false;
    const { module: id } = decodeDeployment(kind, bytes);
    const module = await this.#from.getModule(id);
    if (!module) {
      if ((await this.#from.kinds.get(kind)).revision !== revision) return this.copyKind(kind);
      throw damagedKind(kind, `its module ${id} is missing`);
    }
    for (;;) {
      const present = await this.#to.kinds.get(kind);
      if (present.bytes && Buffer.compare(present.bytes, bytes) === 0) return true;
      if (present.bytes)
        throw new ActorError('already_exists', `There is already a kind named ${show(kind)}`);
      if (await this.#to.kinds.put(kind, present.revision, { bytes, module: { id, bytes: () => module } }))
        return true;
    }
  }

  async *#parts(name: string, ids: readonly string[]): AsyncGenerator<Part> {
    for (const id of ids) {
      const bytes = await readPart(this.#from, name, id).catch((error) => {
        throw error instanceof Damage ? damaged(name, error) : error;
      });
      yield { id, bytes };
    }
  }

  async #blob(name: string, id: string): Promise<Uint8Array> {
    const bytes = await this.#from.getModule(id);
    if (!bytes) throw damaged(name, `its module ${id} is missing`);
    return bytes;
  }
}

/** Copies every actor and kind of one store into another. It replaces none, and goes on past one that is damaged. */
export async function copyStore(
  from: string,
  to: string,
  nats: Nats,
  onProgress: (done: number, total: number) => void,
): Promise<CopyReport> {
  if (!isNatsUrl(from) && !existsSync(`${from}/format`))
    throw new ActorError('not_found', `There is no store at ${show(from)}`);
  return withStore(from, nats, (source) =>
    withStore(to, nats, async (target) => {
      const [all, outcome] = [
        await source.list({}),
        { copied: 0, failed: [], kinds: 0, failedKinds: [] } as CopyReport,
      ];
      const [notes, copier] = [await source.listNotes(), new Copier(source, target)];
      await mapConcurrently(all, CONCURRENT_COPIES, async ([name]) => {
        try {
          if (await copier.copy(name, notes.get(name))) outcome.copied++;
        } catch (error) {
          if (!(error instanceof ActorError) || error.code === 'unavailable') throw error;
          outcome.failed.push({ name, error });
        }
        onProgress(outcome.copied + outcome.failed.length, all.length);
      });
      // Kinds go last, or a call in the other store could create an actor whose copy is still to come.
      for (const [name] of await source.kinds.list()) {
        try {
          if (await copier.copyKind(name)) outcome.kinds++;
        } catch (error) {
          if (!(error instanceof ActorError) || error.code === 'unavailable') throw error;
          outcome.failedKinds.push({ name, error });
        }
      }
      return outcome;
    }),
  );
}
