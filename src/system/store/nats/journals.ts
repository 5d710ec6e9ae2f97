import { ActorError, show } from '../../../protocol/errors.js';
import { mapConcurrently } from '../../parallel.js';
import { Fenced, type Position } from '../store.js';
import { type Bodies, Missing, unlessMissing } from './bodies.js';
import { isFull, unlessFull } from './failures.js';
import { EMPTY, predecessorOf, ROLLUP, type StoredMessage, type Stream } from './stream.js';
import { fromToken, toToken } from './tokens.js';

/** The last message of a journal, and the actor that it belongs to. */
export interface Head {
  readonly id: string;
  readonly position: Position;
}

const REMEMBERED = 10_000;
const LANES = 8;
/** A range of sequences that is not worth sharing among lanes. */
const SHORT_RANGE = 64;
const END_TRIES = 50;

const headOf = (message: StoredMessage): Head => ({ id: message.field('Actor'), position: message.seq });
const isAlive = (message: StoredMessage | undefined): message is StoredMessage =>
  !!message && message.field('Kind') !== 'end';

/**
 * The journals of all actors, a subject each. A journal's last message alone says whether the actor exists, and
 * under which id its other parts are kept. So creating, appending and removing each take effect in one `swap`.
 */
export class Journals {
  readonly #stream: Stream;
  readonly #bodies: Bodies;
  /** The heads last seen, oldest first. They spare a read, and are never taken to be current. */
  readonly #seen = new Map<string, Head>();

  constructor(stream: Stream, bodies: Bodies) {
    this.#stream = stream;
    this.#bodies = bodies;
  }

  /** Includes those of actors whose removal was cut short. */
  async names(): Promise<string[]> {
    return (await this.#stream.subjects('*')).map(fromToken);
  }

  likelyId(name: string): string | undefined {
    return this.#seen.get(name)?.id;
  }

  /** `last` is there too if the actor's removal was cut short. */
  async find(name: string): Promise<{ head?: Head; last?: StoredMessage }> {
    const last = await this.#stream.last(toToken(name));
    return isAlive(last) ? { head: this.#remember(name, headOf(last)), last } : { last };
  }

  /** The id of the actor whose journal has `position`. */
  async idAt(name: string, position: Position): Promise<string | undefined> {
    const message = position > 0 ? await this.#stream.at(toToken(name), position) : undefined;
    return isAlive(message) ? headOf(message).id : undefined;
  }

  async begin(name: string, id: string): Promise<Position | undefined> {
    const draft = { fields: { Actor: id, Kind: 'begin' }, data: EMPTY };
    const position = await this.#stream.swap(toToken(name), 0, draft);
    return position && this.#remember(name, { id, position }).position;
  }

  async append(name: string, expected: Position, record: Uint8Array): Promise<Position> {
    const seen = this.#seen.get(name);
    const id = seen?.position === expected ? seen.id : await this.idAt(name, expected);
    if (!id) throw new Fenced(name);
    const draft = await this.#bodies.pack(`${id}.${expected}`, { Actor: id, Kind: 'record' }, record);
    const position = await this.#bodies.discardIfFull(
      draft,
      this.#stream.swap(toToken(name), expected, draft),
    );
    if (position) return this.#remember(name, { id, position }).position;
    await this.#bodies.discard(draft);
    throw new Fenced(name);
  }

  /** Rejects with `Fenced` unless the journal ends at `expected`. It writes nothing. */
  async confirm(name: string, expected: Position): Promise<Position> {
    if ((await this.find(name)).head?.position !== expected) throw new Fenced(name);
    return expected;
  }

  /** The records after `at`, or after the beginning for 0, up to and including `last`. */
  async read(at: Position, last: StoredMessage): Promise<Uint8Array[]> {
    const found = await this.#between(last.subject, at, predecessorOf(last));
    // A server that is killed may forget a deletion, and bring back a record that it refused, or the `end` of an
    // earlier actor of this name. So only the messages that the chain leads through count.
    const bySeq = new Map(found.map((message) => [message.seq, message]));
    const messages = [last];
    for (let seq = predecessorOf(last); seq !== at; ) {
      const message = bySeq.get(seq);
      if (!message) throw new Missing(`the record ${seq} of its journal`);
      bySeq.delete(seq);
      messages.push(message);
      seq = predecessorOf(message);
    }
    messages.reverse();
    return mapConcurrently(at ? messages : messages.slice(1), LANES, (message) =>
      this.#bodies.unpack(message),
    );
  }

  /** Like `read`, but with `undefined` where records are missing. */
  async salvage(at: Position, last: StoredMessage): Promise<(Uint8Array | undefined)[]> {
    const found = await this.#between(last.subject, at, predecessorOf(last));
    const own = found.filter((message) => message.field('Actor') === last.field('Actor'));
    const chain: (StoredMessage | undefined)[] = [last];
    let wanted = predecessorOf(last);
    for (const message of own.reverse()) {
      if (message.seq > wanted) continue;
      if (message.seq < wanted) chain.push(undefined);
      chain.push(message);
      wanted = predecessorOf(message);
    }
    if (wanted > at) chain.push(undefined);
    const records = chain.reverse().filter((message) => message?.field('Kind') !== 'begin');
    return mapConcurrently(
      records,
      LANES,
      async (message) => message && this.#bodies.unpack(message).catch(unlessMissing),
    );
  }

  /** Deletes what a checkpoint has replaced. The message at `position` stays, as the next append may follow it. */
  async trim(name: string, position: Position): Promise<void> {
    const subject = toToken(name);
    // If a refused append has made the server lose track of the last message, it is found from the one before.
    const newest = (await this.#stream.mayLoseLast()) && (await this.#stream.at(subject, position));
    await this.#stream.trim(subject, newest ? predecessorOf(newest) : position);
  }

  /** Replaces a journal by a mark, which holds the name until `release`. `ended` is false if one was there. */
  async end(name: string): Promise<{ mark: Head; ended: boolean } | undefined> {
    for (let tries = 0; tries < END_TRIES; tries++) {
      const { head, last } = await this.find(name);
      if (!head) return last && { mark: headOf(last), ended: false };
      // Without a rollup, `release` deletes the records.
      const rollup = (await this.#stream.mustDeleteSingly()) ? {} : ROLLUP;
      const draft = { fields: { Actor: head.id, Kind: 'end', ...rollup }, data: EMPTY };
      try {
        const position = await this.#stream.swap(toToken(name), head.position, draft);
        if (position) return { mark: { id: head.id, position }, ended: true };
      } catch (error) {
        if (!isFull(error)) throw error;
        await this.#erase(name, head);
        // There may be room for the mark now. Its position is 0 if there is not.
        const position = await this.#stream.swap(toToken(name), 0, draft).catch(unlessFull);
        return { mark: { id: head.id, position: position ?? 0 }, ended: true };
      }
    }
    throw new ActorError('unavailable', `Cannot remove ${show(name)} while another node keeps writing to it`);
  }

  /** Takes away a mark, and whatever a server killed in the middle of its rollup has left before it. */
  async release(name: string, mark: Position): Promise<void> {
    if (mark === 0) return;
    await this.#stream.trim(toToken(name), mark);
    await this.#stream.delete(mark);
  }

  /** Ends a journal without a write, by deleting it. No append can follow a message that is gone. */
  async #erase(name: string, first: Head): Promise<void> {
    for (let head: Head | undefined = first; head?.id === first.id; { head } = await this.find(name))
      await this.#stream.trim(toToken(name), head.position + 1);
  }

  /** Each message leads only to the next, so a long range is walked from several places at once. */
  async #between(subject: string, after: number, until: number): Promise<StoredMessage[]> {
    const first = after < until ? await this.#stream.next(subject, after) : undefined;
    if (!first || first.seq > until) return [];
    const step = Math.max(SHORT_RANGE, Math.ceil((until - first.seq) / LANES));
    const walk = async (from: number) => {
      const [found, to]: [StoredMessage[], number] = [[], Math.min(from + step, until)];
      for (let seq = from; seq < to; ) {
        const message = await this.#stream.next(subject, seq);
        if (!message || message.seq > to) break;
        found.push(message);
        seq = message.seq;
      }
      return found;
    };
    const lanes = await Promise.all(Array.from({ length: LANES }, (_, i) => walk(first.seq + i * step)));
    return [first, ...lanes.flat()];
  }

  #remember(name: string, head: Head): Head {
    this.#seen.delete(name);
    this.#seen.set(name, head);
    if (this.#seen.size > REMEMBERED) this.#seen.delete(this.#seen.keys().next().value as string);
    return head;
  }
}
