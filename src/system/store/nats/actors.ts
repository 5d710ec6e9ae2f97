import { randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { mapConcurrently } from '../../parallel.js';
import type { Checkpoint, KeyRecord, NewActor, Position, SalvagedActor, StoredActor } from '../store.js';
import { type Bodies, Missing, unlessMissing } from './bodies.js';
import { Full, isFull } from './failures.js';
import type { Journals } from './journals.js';
import type { Keys } from './keys.js';
import { allEnded } from './pacing.js';
import type { Streams } from './setup/namespace.js';
import { type OutgoingMessage, predecessorOf, type StoredMessage, type Stream } from './stream.js';
import { toToken } from './tokens.js';

const definitionOf = (id: string) => `definition.${id}`;
const checkpointOf = (id: string) => `checkpoint.${id}`;
const noteOf = (name: string, id: string) => `note.${toToken(name)}.${id}`;

/**
 * After a snapshot has filled the store and been deleted again, no snapshot as large is tried for this long.
 */
const BACK_OFF_MS = 5000;

/**
 * Creates, loads, compacts and removes actors in NATS. The steps are ordered so that a crash may interrupt
 * them anywhere.
 */
export class Actors {
  readonly #state: Stream;
  readonly #objects: Stream;
  readonly #bodies: Bodies;
  readonly #journals: Journals;
  readonly #keys: Keys;
  /** The last snapshot that was refused midway, by a limit that `#checkRoom` cannot see. */
  #refused: { bytes: number; until: number; error: unknown } | undefined;

  constructor({ state, objects }: Streams, bodies: Bodies, journals: Journals, keys: Keys) {
    this.#state = state;
    this.#objects = objects;
    this.#bodies = bodies;
    this.#journals = journals;
    this.#keys = keys;
  }

  /**
   * Creates an actor. Its parts are written first, under an id that nobody knows until the journal begins.
   */
  async create(
    name: string,
    { definition, checkpoint, keys, note }: NewActor,
  ): Promise<Position | undefined> {
    const { head, last } = await this.#journals.find(name);
    if (head) return undefined;
    if (last) await this.#clear(name, last.field('Actor'), last.seq);
    const id = randomBytes(12).toString('hex');
    const put = async (subject: string, outgoing: Promise<OutgoingMessage>) =>
      this.#state.swap(subject, 0, await outgoing);
    const dropParts = () => this.#dropParts(name, id).catch(() => {});
    try {
      await this.#checkRoom(checkpoint);
      await allEnded([
        put(definitionOf(id), this.#bodies.pack(`${id}.definition`, {}, definition)),
        put(checkpointOf(id), this.#packCheckpoint(id, 0, checkpoint)),
        note && put(noteOf(name, id), this.#bodies.pack(`${id}.note`, {}, note)),
        this.#keys.put(id, 0, keys),
      ]);
      const position = await this.#journals.begin(name, id);
      if (!position) await dropParts();
      return position;
    } catch (error) {
      if (isFull(error)) await dropParts();
      throw error;
    }
  }

  async definition(name: string): Promise<Uint8Array | undefined> {
    const { head } = await this.#journals.find(name);
    return head && this.#bodies.unpack(await this.#part(definitionOf(head.id)));
  }

  async load(name: string): Promise<StoredActor | undefined> {
    const { head, last } = await this.#journals.find(name);
    if (!head || !last) return undefined;
    const [kept, message] = await Promise.all([
      this.#part(definitionOf(head.id)),
      this.#part(checkpointOf(head.id)),
    ]);
    const [at, split] = [Number(message.field('At')), Number(message.field('Header-Length'))];
    const [definition, body, records] = await Promise.all([
      this.#bodies.unpack(kept),
      this.#bodies.unpack(message),
      at < head.position ? this.#journals.read(at, last) : [],
    ]);
    if (at > head.position && !(await this.#journals.idAt(name, at)))
      throw new Missing(`the record ${at} of its journal`);
    const checkpoint = { header: body.subarray(0, split), snapshot: body.subarray(split) };
    return { definition, checkpoint, records, head: Math.max(at, head.position) };
  }

  async compact(
    name: string,
    at: Position,
    checkpoint: Checkpoint,
    keys: readonly KeyRecord[],
  ): Promise<void> {
    const id = await this.#journals.idAt(name, at);
    if (!id) return;
    const replaceable = async () => {
      const kept = await this.#state.last(checkpointOf(id));
      return kept && Number(kept.field('At')) < at ? kept : undefined;
    };
    let old = await replaceable();
    if (!old) return;
    await this.#checkRoom(checkpoint);
    const outgoing = await this.#packUnlessRefused(id, at, checkpoint);
    await this.#bodies.discardIfFull(outgoing, this.#keys.put(id, at, keys));
    while (
      !(await this.#bodies.discardIfFull(outgoing, this.#state.replace(checkpointOf(id), old.seq, outgoing)))
    ) {
      old = await replaceable();
      if (!old) return this.#bodies.discard(outgoing);
    }
    await Promise.all([this.#journals.trim(name, at), this.#dropObjects(id, at)]);
  }

  async salvage(name: string): Promise<SalvagedActor | undefined> {
    const { head, last } = await this.#journals.find(name);
    if (!head || !last) return undefined;
    const unpack = (message: StoredMessage | undefined) =>
      message && this.#bodies.unpack(message).catch(unlessMissing);
    const checkpoint = await this.#state.last(checkpointOf(head.id));
    const [at, split] = [Number(checkpoint?.field('At') ?? 0), Number(checkpoint?.field('Header-Length'))];
    const [definition, body, records] = await Promise.all([
      this.#state.last(definitionOf(head.id)).then(unpack),
      unpack(checkpoint),
      // A checkpoint that is ahead of its journal has lost only records that it stands for.
      at < head.position ? this.#journals.salvage(at, last) : [],
    ]);
    const writable = checkpoint !== undefined && at <= head.position;
    const parts = { header: body?.subarray(0, split), snapshot: body?.subarray(split) };
    return { definition, ...parts, records, head: writable ? head.position : undefined };
  }

  async putNote(name: string, note: Uint8Array): Promise<void> {
    const { head } = await this.#journals.find(name);
    if (!head) return;
    const subject = noteOf(name, head.id);
    const outgoing = await this.#bodies.pack(`${head.id}.note`, {}, note);
    for (;;) {
      const old = await this.#state.last(subject);
      if (await this.#bodies.discardIfFull(outgoing, this.#state.replace(subject, old?.seq ?? 0, outgoing)))
        return old && this.#bodies.discard(old);
    }
  }

  async note(name: string): Promise<Uint8Array | undefined> {
    const { head } = await this.#journals.find(name);
    const message = head && (await this.#state.last(noteOf(name, head.id)));
    return message && this.#bodies.unpack(message);
  }

  async remove(name: string): Promise<boolean> {
    const { tombstone, ended = false } = (await this.#journals.end(name)) ?? {};
    // The actor is gone even if this fails. Whoever next creates or removes this name cleans up.
    if (tombstone) await this.#clear(name, tombstone.id, tombstone.position).catch(() => {});
    this.#refused = undefined;
    return ended;
  }

  async #clear(name: string, id: string, tombstone: Position): Promise<void> {
    await this.#dropParts(name, id);
    await this.#journals.release(name, tombstone);
  }

  async #dropParts(name: string, id: string): Promise<void> {
    const dropMessage = async (subject: string) => {
      const message = await this.#state.last(subject);
      if (!message) return;
      // The message that this one replaced is still there if its writer died before deleting it.
      if (predecessorOf(message)) await this.#state.delete(predecessorOf(message));
      await this.#state.delete(message.seq);
    };
    await Promise.all([
      ...[definitionOf(id), checkpointOf(id), noteOf(name, id)].map(dropMessage),
      this.#objects.drop(`${id}.>`),
      this.#keys.drop(id),
    ]);
  }

  /**
   * Deletes the objects of the records and checkpoints before a position. They are named by position, so
   * those that a crash left are found too.
   */
  async #dropObjects(id: string, before: Position): Promise<void> {
    const subjects = await this.#objects.subjects(`${id}.>`);
    const old = subjects.filter((subject) => Number(subject.split('.')[1]) < before);
    await mapConcurrently(old, 8, (subject) => this.#objects.drop(subject));
  }

  /**
   * Refuses a checkpoint of many chunks that cannot fit. Starting to write it would fill the store for other
   * actors meanwhile.
   */
  async #checkRoom({ header, snapshot }: Checkpoint): Promise<void> {
    const bytes = header.length + snapshot.length;
    if (this.#bodies.fits(bytes)) return;
    // If the free space cannot be read, as for a user who may not query the account, the write itself finds
    // out.
    const free = await this.#objects.free().catch(() => Infinity);
    if (bytes > free)
      throw new Full(
        `a snapshot of ${bytes} bytes does not fit in the ${Math.max(0, Math.floor(free))} that are left`,
      );
  }

  async #packUnlessRefused(id: string, at: Position, checkpoint: Checkpoint): Promise<OutgoingMessage> {
    const [bytes, refused] = [checkpoint.snapshot.length, this.#refused];
    if (refused && bytes >= refused.bytes && performance.now() < refused.until) throw refused.error;
    try {
      return await this.#packCheckpoint(id, at, checkpoint);
    } catch (error) {
      if (isFull(error)) this.#refused = { bytes, until: performance.now() + BACK_OFF_MS, error };
      throw error;
    }
  }

  #packCheckpoint(id: string, at: Position, { header, snapshot }: Checkpoint): Promise<OutgoingMessage> {
    return this.#bodies.pack(`${id}.${at}`, { At: at, 'Header-Length': header.length }, header, snapshot);
  }

  async #part(subject: string): Promise<StoredMessage> {
    const message = await this.#state.last(subject);
    if (!message) throw new Missing(`the message ${subject}`);
    return message;
  }
}
