import { performance } from 'node:perf_hooks';
import { noop } from '../../../io/prepared-command.js';
import { mapConcurrently } from '../../parallel.js';
import { generationOf, obsoleteParts } from '../parts.js';
import type { NewCheckpoint, Part } from '../store.js';
import { type Bodies, unlessMissing } from './bodies.js';
import { Full, isFull } from './failures.js';
import { allEnded, RequestLimiter } from './pacing.js';
import type { Stream } from './stream.js';
import { fromToken, toToken } from './tokens.js';

/** How many parts are written at once. More would hold up the event loop, and the appends on the same connection. */
const CONCURRENCY = 2;
/** Parts of up to this size in all are written without asking how much room there is. */
const UNCHECKED_BYTES = 512 * 1024;
/** After parts have filled the store and been deleted again, no checkpoint with as many is tried for this long. */
export const BACK_OFF_MS = 5000;

const subjectOf = (actor: string, id: string) => `${actor}.part.${toToken(id)}`;

/** The steps that take back what an operation has written so far. */
export type UndoLog = (() => Promise<unknown>)[];

/** Runs the steps of `log`. A failure is ignored, since a leftover only takes room until it is collected. */
export async function undo(log: UndoLog): Promise<void> {
  await mapConcurrently(log.splice(0), 8, (step) => step()).catch(noop);
}

/** The parts of checkpoints in NATS, by actor id. Each is one message in the stream `objects`. */
export class Parts {
  readonly #objects: Stream;
  readonly #bodies: Bodies;
  /** Parts are read one at a time, since the client copies a large reply several times as it arrives. */
  readonly #reads = new RequestLimiter(1);
  readonly #writes = new RequestLimiter(CONCURRENCY);
  #refused: { count: number; until: number; error: unknown } | undefined;

  constructor(objects: Stream, bodies: Bodies) {
    this.#objects = objects;
    this.#bodies = bodies;
  }

  get(actor: string, id: string): Promise<Uint8Array | undefined> {
    const subject = subjectOf(actor, id);
    return this.#reads.run(async () => {
      const copy = await this.#objects.copyOfLast(subject);
      const bytes = copy && (await this.#bodies.unpack(copy).catch(unlessMissing));
      if (bytes) return bytes;
      const message = await this.#objects.last(subject);
      return message && this.#bodies.unpack(message);
    });
  }

  /** Writes the new parts of a checkpoint, and adds to `log` how to delete just those messages. */
  async write(
    actor: string,
    { parts, partIds = [], generation }: NewCheckpoint,
    log: UndoLog,
  ): Promise<void> {
    if (!parts) return;
    const count = partIds.filter((id) => generationOf(id) === generation).length;
    const refused = this.#refused;
    if (refused && count >= refused.count && performance.now() < refused.until) throw refused.error;
    try {
      await this.#writeAll(actor, parts, log);
    } catch (error) {
      if (isFull(error) && log.length > CONCURRENCY && count > CONCURRENCY)
        this.#refused = { count, until: performance.now() + BACK_OFF_MS, error };
      throw error;
    }
  }

  /** Ends the back-off, because room has been made. */
  noteRemoval(): void {
    this.#refused = undefined;
  }

  /** Picks, from an actor's subjects, those that its newly stored `checkpoint` makes obsolete. */
  obsolete(subjects: readonly string[], checkpoint: NewCheckpoint): string[] {
    const parts = subjects.flatMap((subject) => {
      const [, kind, token = ''] = subject.split('.');
      return kind === 'part' ? [{ subject, id: fromToken(token) }] : [];
    });
    const ids = parts.map(({ id }) => id);
    const obsolete = new Set(obsoleteParts(ids, checkpoint));
    return parts.filter(({ id }) => obsolete.has(id)).map(({ subject }) => subject);
  }

  async #writeAll(actor: string, parts: Iterable<Part> | AsyncIterable<Part>, log: UndoLog): Promise<void> {
    // The size of an array is known in advance, so one that cannot fit is not begun.
    const known = Array.isArray(parts) ? parts.reduce((sum, part: Part) => sum + part.bytes.length, 0) : 0;
    const writing: Promise<void>[] = [];
    let bytes = 0;
    let room: number | undefined;
    try {
      for await (const part of parts) {
        const needed = Math.max(known, bytes + part.bytes.length);
        if (needed > UNCHECKED_BYTES) {
          if (room === undefined) {
            await allEnded(writing);
            room = bytes + (await this.#objects.free().catch(() => Infinity));
          }
          if (needed > room)
            throw new Full(
              `a snapshot does not fit in the ${Math.max(0, Math.floor(room))} bytes that are left`,
            );
        }
        bytes += part.bytes.length;
        if (writing.length === CONCURRENCY) await writing.shift();
        const write = this.#writes.run(() => this.#writeOne(actor, part, log));
        write.catch(noop);
        writing.push(write);
      }
    } finally {
      await Promise.allSettled(writing);
    }
    await allEnded(writing);
  }

  async #writeOne(actor: string, { id, bytes }: Part, log: UndoLog): Promise<void> {
    const subject = subjectOf(actor, id);
    const outgoing = await this.#bodies.pack(subject, {}, bytes);
    const seq = await this.#bodies.discardIfFull(outgoing, this.#objects.add(subject, outgoing));
    // A rival may have written a part of the same id, so the subject as a whole is left alone.
    log.push(() => this.#objects.delete(seq).then(() => this.#bodies.discard(outgoing)));
  }
}
