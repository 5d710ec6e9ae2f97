import { ActorError } from '../../../protocol/errors.js';
import { sleep } from '../../../protocol/timers.js';
import { mapConcurrently } from '../../parallel.js';
import type {
  Checkpoint,
  KeyRecord,
  NewActor,
  Page,
  Position,
  SalvagedActor,
  Store,
  StoredActor,
} from '../store.js';
import { Actors } from './actors.js';
import { Bodies, Missing, unlessMissing } from './bodies.js';
import { isFull, natsFailure } from './failures.js';
import { Journals } from './journals.js';
import { Keys } from './keys.js';
import type { Connection } from './setup/connection.js';
import { openNamespace, type Streams } from './setup/namespace.js';
import type { Stream } from './stream.js';
import { fromToken, toToken } from './tokens.js';

const CONCURRENCY = 32;
/** How long a refused append waits for another node to take back a snapshot that did not fit. */
const FULL_PAUSES_MS = [10, 40, 100, 200, 400];
const REREAD_PAUSES_MS = [0, 0, 10, 20, 50, 100, 200, 400];

/**
 * Repeats a read that finds a part missing. A read takes several requests, and a compaction or a removal may
 * come between them.
 */
async function reread<T>(read: () => Promise<T>): Promise<T> {
  const missed = new Set<string>();
  for (let tries = 0; ; tries++) {
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof Missing)) throw error;
      // If the same part was missing before, the actor is damaged. A race would miss a different part each
      // time.
      if (tries >= REREAD_PAUSES_MS.length)
        throw missed.has(error.message)
          ? error
          : new ActorError('unavailable', 'It changes faster than it can be read');
      missed.add(error.message);
      await sleep(REREAD_PAUSES_MS[tries]);
    }
  }
}

function sortedAfter(names: string[], after: string): string[] {
  const start = Buffer.from(after);
  const later = names.map((name) => Buffer.from(name)).filter((name) => name.compare(start) > 0);
  return later.sort(Buffer.compare).map(String);
}

/** The store on JetStream. Its streams are laid out in docs/store-formats.md. */
class NatsStore implements Store {
  readonly shared = true;
  readonly #state: Stream;
  readonly #bodies: Bodies;
  readonly #journals: Journals;
  readonly #keys: Keys;
  readonly #actors: Actors;
  readonly #busy = new Set<Promise<unknown>>();
  /**
   * The latest pending write of each actor's note. Writes are chained, so that they land in the order they
   * were made.
   */
  readonly #noteWrites = new Map<string, Promise<void>>();
  /** The writes under way that may fill the store for a moment, and then give the room back. */
  readonly #largeWrites = new Set<Promise<unknown>>();
  #closed = false;

  constructor(connection: Connection, streams: Streams) {
    this.#state = streams.state;
    this.#bodies = new Bodies(connection, streams.objects);
    this.#journals = new Journals(streams.journal, this.#bodies);
    this.#keys = new Keys(connection, streams.keys);
    this.#actors = new Actors(streams, this.#bodies, this.#journals, this.#keys);
  }

  putModule(id: string, bytes: Uint8Array): Promise<void> {
    const subject = `module.${toToken(id)}`;
    return this.#useForLargeWrite(async () => {
      for (;;) {
        const old = await this.#state.last(subject);
        const kept = old && (await this.#bodies.unpack(old).catch(unlessMissing));
        if (kept?.equals(bytes)) return;
        const outgoing = await this.#bodies.pack(subject, {}, bytes);
        if (await this.#bodies.discardIfFull(outgoing, this.#state.replace(subject, old?.seq ?? 0, outgoing)))
          return old && this.#bodies.discard(old);
        await this.#bodies.discard(outgoing);
      }
    });
  }

  getModule(id: string): Promise<Uint8Array | undefined> {
    return this.#read(async () => {
      const message = await this.#state.last(`module.${toToken(id)}`);
      return message && this.#bodies.unpack(message);
    });
  }

  create(name: string, actor: NewActor): Promise<Position | undefined> {
    return this.#useForLargeWrite(() => this.#actors.create(name, actor));
  }

  salvage(name: string): Promise<SalvagedActor | undefined> {
    return this.#use(() => this.#actors.salvage(name));
  }

  retain(name: string, bytes: Uint8Array): Promise<void> {
    return this.#use(async () => {
      const { head } = await this.#journals.find(name);
      if (head) await this.#bodies.packAsObject(`${head.id}.replaced`, {}, bytes);
    });
  }

  getDefinition(name: string): Promise<Uint8Array | undefined> {
    return this.#read(() => this.#actors.definition(name));
  }

  load(name: string): Promise<StoredActor | undefined> {
    return this.#read(() => this.#actors.load(name));
  }

  append(name: string, expected: Position, record: Uint8Array, proofOnly = false): Promise<Position> {
    return this.#use(async () => {
      for (let tries = 0; ; tries++) {
        try {
          return await this.#journals.append(name, expected, record);
        } catch (error) {
          if (isFull(error) && proofOnly) return this.#journals.confirm(name, expected);
          if (!isFull(error) || tries === FULL_PAUSES_MS.length) throw error;
        }
        await (this.#largeWrites.size > 0
          ? Promise.allSettled(this.#largeWrites)
          : sleep(FULL_PAUSES_MS[tries]));
      }
    });
  }

  compact(name: string, at: Position, checkpoint: Checkpoint, keys: readonly KeyRecord[]): Promise<void> {
    return this.#useForLargeWrite(() => this.#actors.compact(name, at, checkpoint, keys));
  }

  getKey(name: string, key: string): Promise<KeyRecord | undefined> {
    return this.#read(async () => {
      // Every keyed call asks, so the id is guessed and confirmed in the same round trip.
      const guess = this.#journals.likelyId(name);
      const [{ head }, record] = await Promise.all([
        this.#journals.find(name),
        guess ? this.#keys.get(guess, key) : undefined,
      ]);
      return head && (head.id === guess ? record : this.#keys.get(head.id, key));
    });
  }

  listKeys(name: string): Promise<KeyRecord[]> {
    return this.#read(async () => {
      const { head } = await this.#journals.find(name);
      return head ? this.#keys.list(head.id) : [];
    });
  }

  putNote(name: string, note: Uint8Array): Promise<void> {
    return this.#use(async () => {
      const put = () => this.#actors.putNote(name, note);
      const write = this.#noteWrites.get(name)?.then(put) ?? put();
      this.#noteWrites.set(name, write);
      await write.finally(() => this.#noteWrites.get(name) === write && this.#noteWrites.delete(name));
    });
  }

  listNotes(): Promise<Map<string, Uint8Array>> {
    return this.#use(async () => {
      const tokens = new Set(
        (await this.#state.subjects('note.>')).map((each) => each.split('.')[1] as string),
      );
      return new Map(await this.#gather([...tokens].map(fromToken), (name) => this.#actors.note(name)));
    });
  }

  remove(name: string): Promise<boolean> {
    return this.#use(() => this.#actors.remove(name));
  }

  list({ after = '', limit = Infinity }: Page): Promise<[string, Uint8Array][]> {
    return this.#use(async () => {
      const names = sortedAfter(await this.#journals.names(), after);
      let page: [string, Uint8Array][] = [];
      while (page.length < limit && names.length > 0) {
        const some = names.splice(0, limit - page.length);
        page = page.concat(await this.#gather(some, (name) => this.#actors.definition(name)));
      }
      return page;
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#busy);
  }

  /**
   * Pairs each name with what `read` returns for it, if anything. One damaged actor does not hide the others.
   */
  async #gather(names: string[], read: (name: string) => Promise<Uint8Array | undefined>) {
    const values = await mapConcurrently(names, CONCURRENCY, (name) =>
      reread(() => read(name)).catch(unlessMissing),
    );
    return values.flatMap((value, i): [string, Uint8Array][] => (value ? [[names[i] as string, value]] : []));
  }

  #read<T>(read: () => Promise<T>): Promise<T> {
    return this.#use(() => reread(read));
  }

  #useForLargeWrite<T>(work: () => Promise<T>): Promise<T> {
    const running = this.#use(work);
    this.#largeWrites.add(running);
    return running.finally(() => this.#largeWrites.delete(running));
  }

  async #use<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closed) throw new ActorError('unavailable', 'The store is closed');
    const running = work();
    this.#busy.add(running);
    try {
      return await running;
    } catch (error) {
      throw natsFailure(error);
    } finally {
      this.#busy.delete(running);
    }
  }
}

/** Opens the store in the connection's namespace. Closing the store leaves the connection open. */
export async function openNatsStore(connection: Connection): Promise<Store> {
  return new NatsStore(connection, await openNamespace(connection));
}
