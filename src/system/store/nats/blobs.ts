import { nuid } from '@nats-io/nats-core';
import { noop } from '../../../io/prepared-command.js';
import type { NeededBlob } from '../blobs.js';
import { type Bodies, unlessMissing } from './bodies.js';
import { allEnded } from './pacing.js';
import type { UndoLog } from './parts.js';
import type { Streams } from './setup/namespace.js';
import { EMPTY_MESSAGE, predecessorOf, type StoredMessage, type Stream } from './stream.js';
import { fromToken, toToken } from './tokens.js';

const blobOf = (id: string) => `module.${toToken(id)}`;
const guardOf = (id: string) => `guard.${toToken(id)}`;

/** Reads a subject of the stream `objects` that records a use. Any other gives `undefined`. */
export function parseUse(subject: string): { blob: string; since: number } | undefined {
  const [, kind, blob = '', since] = subject.split('.');
  return kind === 'use' ? { blob: fromToken(blob), since: Number(since) } : undefined;
}

/**
 * The blobs in a namespace, and who uses them. A user is any token of a subject, such as an actor's id.
 *
 * A user first records its use, and then looks for the blob's guard, an empty message. A node that deletes a blob
 * first deletes the guard, and then looks for uses. So one of the two always sees the other. A user that finds no
 * guard stores the blob anew, and a deletion that is under way cannot hit that copy, because it names a sequence.
 */
export class Blobs {
  readonly #state: Stream;
  readonly #objects: Stream;
  readonly #bodies: Bodies;
  readonly #storing = new Map<string, Promise<void>>();

  constructor({ state, objects }: Streams, bodies: Bodies) {
    this.#state = state;
    this.#objects = objects;
    this.#bodies = bodies;
  }

  async get(id: string): Promise<Uint8Array | undefined> {
    const message = await this.find(id);
    return message && this.#bodies.unpack(message);
  }

  find(id: string): Promise<StoredMessage | undefined> {
    return this.#state.last(blobOf(id));
  }

  async ids(): Promise<string[]> {
    return (await this.#state.subjects('module.*')).map((subject) =>
      fromToken(subject.slice('module.'.length)),
    );
  }

  /** Stores a blob, unless the same bytes are stored. */
  async put(id: string, bytes: Uint8Array): Promise<void> {
    for (;;) {
      const old = await this.find(id);
      const kept = old && (await this.#bodies.unpack(old).catch(unlessMissing));
      if (kept?.equals(bytes) || (await this.#replace(id, old, bytes))) return;
    }
  }

  /** Records that `user` uses `blobs` from its version `since` on. `ensure` must follow. */
  addUses(user: string, since: number, blobs: readonly NeededBlob[], log: UndoLog): Promise<void> {
    return allEnded(
      blobs.map(async ({ id }) => {
        const subject = `${user}.use.${toToken(id)}.${since}.${nuid.next()}`;
        const seq = await this.#objects.add(subject, EMPTY_MESSAGE);
        log.push(() => this.#objects.delete(seq));
      }),
    );
  }

  /** Makes sure that `blobs` are stored, and stay. Their use must have been recorded. */
  ensure(blobs: readonly NeededBlob[]): Promise<void> {
    return allEnded(blobs.map((blob) => this.#ensure(blob)));
  }

  async hasUser(id: string): Promise<boolean> {
    const filter = `*.use.${toToken(id)}.>`;
    // One message answers for a blob with many users. Only the list of subjects is trusted to show that there is none.
    return !!(await this.#objects.next(filter, 0)) || (await this.#objects.subjects(filter)).length > 0;
  }

  async deleteGuard(id: string): Promise<void> {
    for (let guard = await this.#state.last(guardOf(id)); guard; guard = await this.#state.last(guardOf(id)))
      await this.#state.delete(guard.seq);
  }

  /** Deletes one copy of a blob. The message goes last, so that the next sweep finishes what a kill interrupts. */
  async delete(message: StoredMessage): Promise<void> {
    if (predecessorOf(message)) await this.#state.delete(predecessorOf(message));
    if (message.field('Object')) await this.#objects.drop(message.field('Object'));
    await this.#state.delete(message.seq);
  }

  async #ensure(blob: NeededBlob): Promise<void> {
    const { id } = blob;
    for (;;) {
      if (await this.#state.last(guardOf(id))) return;
      if (!this.#storing.has(id)) break;
      await this.#storing.get(id)?.catch(noop);
    }
    const storing = this.#storeAnew(blob).finally(() => this.#storing.delete(id));
    this.#storing.set(id, storing);
    await storing;
  }

  async #storeAnew(blob: NeededBlob): Promise<void> {
    const { id } = blob;
    const first = await this.find(id);
    const bytes = (first && (await this.#bodies.unpack(first).catch(unlessMissing))) ?? (await blob.bytes());
    if (!bytes) return;
    for (let old = first; !(await this.#replace(id, old, bytes)); ) {
      old = await this.find(id);
      // A copy that another node has stored since this use was recorded is as safe as this node's own.
      if (old && old.seq > (first?.seq ?? 0)) break;
    }
    await this.#state.swap(guardOf(id), 0, EMPTY_MESSAGE);
  }

  async #replace(id: string, old: StoredMessage | undefined, bytes: Uint8Array): Promise<boolean> {
    const outgoing = await this.#bodies.pack(blobOf(id), {}, bytes);
    const writing = this.#state.replace(blobOf(id), old?.seq ?? 0, outgoing);
    const stored = await this.#bodies.discardIfFull(outgoing, writing);
    const replaced = stored ? old : outgoing;
    if (replaced) await this.#bodies.discard(replaced);
    return stored !== undefined;
  }
}
