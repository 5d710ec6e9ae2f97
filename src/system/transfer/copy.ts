import { existsSync } from 'node:fs';
import { ActorError, show } from '../../protocol/errors.js';
import { alreadyExists } from '../api/names.js';
import type { SystemOptions } from '../api/types.js';
import { loadActor } from '../journal/load.js';
import { damaged, definitions, headers, savedAnswers, withDamageReport } from '../journal/records.js';
import { mapConcurrently } from '../parallel.js';
import { isNatsUrl } from '../store/nats/setup/options.js';
import { openFolder } from '../store/open.js';
import type { Store } from '../store/store.js';

type Nats = NonNullable<SystemOptions['nats']>;

const CONCURRENT_COPIES = 16;

export interface CopyReport {
  copied: number;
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

/** Copies actors from one store to another, and each of their modules once. */
class Copier {
  readonly #from: Store;
  readonly #to: Store;
  readonly #modules = new Map<string, Promise<void>>();

  constructor(from: Store, to: Store) {
    this.#from = from;
    this.#to = to;
  }

  /**
   * Copies one actor as it was at one moment, with a single write and without running its guest. Returns
   * false if the actor no longer exists.
   */
  async copy(name: string, note: Uint8Array | undefined): Promise<boolean> {
    const loaded = await loadActor(this.#from, name);
    if (!loaded) return false;
    const { definition, header, entries, checkpoint } = loaded;
    const { module } = withDamageReport(name, () => definitions.decode(definition));
    if (!this.#modules.has(module)) this.#modules.set(module, this.#copyModule(name, module));
    await this.#modules.get(module);
    // The actor may have run more calls since it was loaded. Their keys are left out, as they would stand for
    // work that the copy never did.
    const last = header.entries + entries.length;
    const listed = await this.#from.listKeys(name);
    const keys = withDamageReport(name, () =>
      listed.filter(({ bytes }) => savedAnswers.decode(bytes)[2] <= last),
    );
    const whole = { header: headers.encode({ ...header, tail: entries }), snapshot: checkpoint.snapshot };
    if ((await this.#to.create(name, { definition, checkpoint: whole, keys, note })) === undefined)
      throw alreadyExists(name);
    return true;
  }

  async #copyModule(name: string, id: string): Promise<void> {
    const bytes = await this.#from.getModule(id);
    if (!bytes) throw damaged(name, `its module ${id} is missing`);
    await this.#to.putModule(id, bytes);
  }
}

/** Copies every actor of one store into another. It replaces none, and goes on past one that is damaged. */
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
      const [all, outcome] = [await source.list({}), { copied: 0, failed: [] } as CopyReport];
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
      return outcome;
    }),
  );
}
