import {
  type ApiError,
  JetStreamApiCodes,
  JetStreamApiError,
  type PubAck,
  type StreamInfo,
} from '@nats-io/jetstream';
import { headers, MsgHdrsImpl, nuid } from '@nats-io/nats-core';
import { messageOf } from '../../../protocol/errors.js';
import { mapConcurrently } from '../../parallel.js';
import { Admission } from './admission.js';
import {
  Contended,
  hasCode,
  Inconclusive,
  isFull,
  isUnanswered,
  natsFailure,
  REQUEST_MS,
  retryRequest,
  unlessFull,
} from './failures.js';
import { freeInAccount, isRoomLimited, undoesRefusedWrites } from './limits.js';
import type { RequestLimiter } from './pacing.js';
import { type Connection, serverIsBefore } from './setup/connection.js';

export type Fields = Record<string, string | number>;

export interface OutgoingMessage {
  readonly fields: Fields;
  readonly data: Uint8Array;
}

export interface StoredMessage {
  readonly seq: number;
  readonly subject: string;
  readonly data: Buffer;
  /** Returns the value of a header, or '' if there is none. */
  field(name: string): string;
}

export type MessageCopy = Pick<StoredMessage, 'field' | 'data'>;

interface GetReply {
  error?: ApiError;
  message: { seq: number; subject: string; hdrs?: string; data?: string };
}

export const EMPTY = new Uint8Array();
export const EMPTY_MESSAGE: OutgoingMessage = { fields: {}, data: EMPTY };
/** The header that makes a message replace all before it on its subject. */
export const ROLLUP = { 'Nats-Rollup': 'sub' };
const SEQUENCE_NOT_FOUND = 10043;
const DELETE_FAILED = 10057;
/** An upper bound on what the server stores with a message, beside its subject, its fields and its body. */
const FRAMING_BYTES = 256;
const UNKNOWN = 'It is unknown whether the write was kept';

function toHeaders(fields: Fields) {
  const all = headers();
  for (const name in fields) all.set(name, String(fields[name]));
  return all;
}

/** Returns the sequence of the message that a write by `swap` followed, or 0. */
export const predecessorOf = (message: StoredMessage): number => Number(message.field('After'));

/**
 * One JetStream stream. Subjects are given without the stream's prefix. The leader answers every read except
 * those of copies, every request is retried for a few seconds, and no consumer is created.
 */
export class Stream {
  readonly name: string;
  readonly #connection: Connection;
  readonly #prefix: string;
  readonly #replicas: number;
  readonly #admission: Admission;
  readonly #direct: boolean;
  readonly #limiter: RequestLimiter;

  /** The stream must have one subject, which ends in `.>`. */
  constructor(connection: Connection, info: StreamInfo, limiter: RequestLimiter) {
    const { config } = info;
    this.name = config.name;
    this.#connection = connection;
    this.#prefix = (config.subjects[0] as string).slice(0, -1);
    this.#replicas = config.num_replicas;
    this.#admission = new Admission(connection, info);
    this.#direct = config.allow_direct;
    this.#limiter = limiter;
  }

  async last(subject: string): Promise<StoredMessage | undefined> {
    const indexed = await this.lastIndexed(subject);
    return indexed || !undoesRefusedWrites(this.#connection) ? indexed : this.#searchLast(subject);
  }

  /**
   * Like `last`, but in one request. It may miss a message whose successor was refused (see
   * `undoesRefusedWrites`).
   */
  lastIndexed(subject: string): Promise<StoredMessage | undefined> {
    return retryRequest(() => this.#get({ last_by_subj: this.#prefix + subject }));
  }

  /** The first message of `subject` after the sequence `seq`. */
  next(subject: string, seq: number): Promise<StoredMessage | undefined> {
    return retryRequest(() => this.#next(subject, seq));
  }

  async at(subject: string, seq: number): Promise<StoredMessage | undefined> {
    const message = await retryRequest(() => this.#get({ seq }));
    return message?.subject === subject ? message : undefined;
  }

  /**
   * Like `at`, but reads from any replica and avoids the cost of base64. Use it only for a message that never
   * changes. A result of `undefined` does not prove that the message is missing.
   */
  copyAt(subject: string, seq: number): Promise<MessageCopy | undefined> {
    return this.#getDirect(subject, { seq });
  }

  /** Like `copyAt`, for a subject whose messages all stand for the same bytes. */
  copyOfLast(subject: string): Promise<MessageCopy | undefined> {
    return this.#getDirect(subject, { last_by_subj: this.#prefix + subject });
  }

  /** Lists the subjects that match `filter` and hold a message. */
  subjects(filter: string): Promise<string[]> {
    return retryRequest(async () => {
      const options = { subjects_filter: this.#prefix + filter };
      const { state, cluster } = await this.#connection.jsm.streams.info(this.name, options);
      if (this.#replicas > 1 && !cluster?.leader) throw new Inconclusive();
      return Object.keys(state.subjects ?? {}).map((subject) => subject.slice(this.#prefix.length));
    });
  }

  /** How many more bytes the stream and the account allow. A limit of the server itself cannot be seen. */
  async free(): Promise<number> {
    const limits = [
      retryRequest(() => this.#admission.free()),
      freeInAccount(this.#connection, this.#replicas),
    ];
    return Math.min(...(await Promise.all(limits)));
  }

  /** Whether a refused write could make the server lose track of a subject's last message. */
  async mayLoseLast(): Promise<boolean> {
    return undoesRefusedWrites(this.#connection) && isRoomLimited(this.#connection, this.#replicas);
  }

  /**
   * Whether messages must be deleted one by one to make room. Before 2.9.15, what a rollup or the purge of some
   * subjects deletes still counts against the limits, until the server is restarted.
   */
  async mustDeleteSingly(): Promise<boolean> {
    return serverIsBefore(this.#connection, '2.9.15') && isRoomLimited(this.#connection, this.#replicas);
  }

  /** Adds a message, perhaps more than once if it is retried. Returns the sequence of one copy. */
  async add(subject: string, outgoing: OutgoingMessage): Promise<number> {
    const publish = () => this.#publish(subject, outgoing);
    return (await retryRequest(() => this.#limiter.run(publish))).seq;
  }

  /**
   * Compare-and-swap: adds a message exactly once, if the last sequence of its subject is `expected` (0 for
   * none). Returns its sequence, or `undefined` if it was certainly not written. After a rejection with
   * `Full` it was not written either.
   */
  async swap(
    subject: string,
    expected: number,
    { fields, data }: OutgoingMessage,
  ): Promise<number | undefined> {
    const write = nuid.next();
    const all: Fields = { ...fields, After: expected, Write: write };
    // A cluster before 2.9.21 checks an expected sequence other than 0 only ahead of replication, and so admits
    // all who race. It checks ids after replication, so rivals share one and only the first is kept. Later
    // clusters may remember the id of a write that they refused, so there each attempt has an id of its own.
    const sharedId = expected > 0 && serverIsBefore(this.#connection, '2.10.11');
    let mayHaveWritten = false;
    const attempt = async () => {
      if (!mayHaveWritten) all['Nats-Msg-Id'] = sharedId ? expected : nuid.next();
      try {
        const { seq, duplicate } = await this.#publishAfter(subject, { fields: all, data }, expected);
        if (!duplicate) return seq;
      } catch (error) {
        mayHaveWritten ||= isUnanswered(error);
        // An earlier attempt may be what filled the store.
        if (!hasCode(error, JetStreamApiCodes.StreamWrongLastSequence) && !(mayHaveWritten && isFull(error)))
          throw error;
      }
      if (!mayHaveWritten) return undefined;
      // An earlier attempt may be what refused this one.
      const successor = await this.#next(subject, expected);
      if (!successor) throw new Inconclusive();
      if (successor.field('Write') === write) return successor.seq;
      if (predecessorOf(successor) === expected) return undefined;
      throw new Error('later writes have replaced the one in question');
    };
    try {
      return await retryRequest(attempt);
    } catch (error) {
      throw natsFailure(error, mayHaveWritten ? UNKNOWN : undefined);
    }
  }

  /**
   * Like `swap`, but also deletes the replaced message. This is for a stream in which only the last message
   * of a subject counts.
   */
  async replace(subject: string, expected: number, outgoing: OutgoingMessage): Promise<number | undefined> {
    const seq = await this.swap(subject, expected, outgoing);
    // If this fails, the old message only takes room until the subject is next written.
    if (seq && expected) await this.delete(expected).catch(() => {});
    return seq;
  }

  async delete(seq: number): Promise<void> {
    await retryRequest(() => this.#connection.jsm.streams.deleteMessage(this.name, seq, false)).catch(
      (error) => {
        if (!hasCode(error, SEQUENCE_NOT_FOUND) && !hasCode(error, DELETE_FAILED)) throw error;
      },
    );
  }

  /** Deletes the messages of `subject` before the sequence `seq`. */
  async trim(subject: string, seq: number): Promise<void> {
    // No message comes before sequence 1, and the server would take that bound to mean all messages.
    if (seq <= 1) return;
    if (this.#mayPurge && !(await this.mustDeleteSingly())) return this.#purge(subject, seq);
    await this.#deleteBefore(subject, seq);
  }

  async #deleteBefore(subject: string, seq: number): Promise<void> {
    // A message is deleted only once the next is known, as a server that has lost track of it finds it no other way.
    let passed: StoredMessage | undefined;
    for (let old = await this.next(subject, 0); old && old.seq < seq; ) {
      const [following] = await Promise.all([this.next(subject, old.seq), passed && this.delete(passed.seq)]);
      [passed, old] = [old, following];
    }
    if (passed) await this.delete(passed.seq);
  }

  /** Deletes every message that matches. */
  async drop(filter: string): Promise<void> {
    const singly = await this.mustDeleteSingly();
    if (this.#mayPurge && !singly) return this.#purge(filter);
    await mapConcurrently(
      filter.includes('*') || filter.includes('>') ? await this.subjects(filter) : [filter],
      16,
      async (subject) => {
        const rollup =
          !singly && (await this.add(subject, { fields: ROLLUP, data: EMPTY }).catch(unlessFull));
        await (rollup ? this.delete(rollup) : this.#deleteBefore(subject, Infinity));
      },
    );
  }

  /**
   * True if purging is safe. Before 2.9.21, a restarted replica may replay a purge without its filter, and so
   * empty the whole stream.
   */
  get #mayPurge(): boolean {
    return this.#replicas === 1 || !serverIsBefore(this.#connection, '2.9.21');
  }

  async #purge(filter: string, seq?: number): Promise<void> {
    await retryRequest(() =>
      this.#connection.jsm.streams.purge(this.name, { filter: this.#prefix + filter, seq }),
    );
  }

  /** Finds a subject's last message by reading forwards, in strides that grow until one overshoots. */
  async #searchLast(subject: string): Promise<StoredMessage | undefined> {
    let last = await this.next(subject, 0);
    for (let stride = 1; last && stride >= 1; ) {
      const later = await this.next(subject, last.seq + stride - 1);
      stride = later ? stride * 2 : stride === 1 ? 0 : Math.ceil(stride / 4);
      last = later ?? last;
    }
    return last;
  }

  /**
   * Writes after the message `expected`, even if the server has lost track of that (see `undoesRefusedWrites`). The
   * write then expects no message. Of rivals only the first is kept, since it sets the server right again.
   */
  async #publishAfter(subject: string, outgoing: OutgoingMessage, expected: number): Promise<PubAck> {
    try {
      return await this.#publish(subject, outgoing, expected);
    } catch (error) {
      const seesNone =
        hasCode(error, JetStreamApiCodes.StreamWrongLastSequence) && /: 0$/.test(messageOf(error));
      if (!seesNone || expected === 0 || !undoesRefusedWrites(this.#connection)) throw error;
      if ((await this.#searchLast(subject))?.seq !== expected) throw error;
      return this.#publish(subject, outgoing, 0);
    }
  }

  /** One attempt at a write. With `expected`, it is kept only if that is the last sequence of its subject. */
  #publish(subject: string, { fields, data }: OutgoingMessage, expected?: number): Promise<PubAck> {
    const fullSubject = this.#prefix + subject;
    let bytes = FRAMING_BYTES + fullSubject.length + data.length;
    for (const name in fields) bytes += name.length + String(fields[name]).length;
    return this.#admission.admit(bytes, !!expected, async (lastSeq) => {
      const all = toHeaders(fields);
      if (expected !== undefined) all.set('Nats-Expected-Last-Subject-Sequence', `${expected}`);
      if (lastSeq !== undefined) all.set('Nats-Expected-Last-Sequence', `${lastSeq}`);
      try {
        return await this.#connection.js.publish(fullSubject, data, { headers: all });
      } catch (error) {
        if (lastSeq === undefined || !hasCode(error, JetStreamApiCodes.StreamWrongLastSequence)) throw error;
        // Both conditions fail with the same code, and only the subject's is final.
        if (expected !== undefined && ((await this.lastIndexed(subject))?.seq ?? 0) !== expected) throw error;
        throw new Contended(`other writers keep the stream ${this.name} busy`);
      }
    });
  }

  #next(subject: string, seq: number): Promise<StoredMessage | undefined> {
    return this.#get({ seq: seq + 1, next_by_subj: this.#prefix + subject });
  }

  async #getDirect(subject: string, query: object): Promise<MessageCopy | undefined> {
    if (!this.#direct) return undefined;
    const reply = await this.#request('DIRECT.GET', query).catch(() => undefined);
    const field = (name: string) => reply?.headers?.get(name) ?? '';
    if (!reply || field('Nats-Subject') !== this.#prefix + subject) return undefined;
    const { buffer, byteOffset, length } = reply.data;
    return { data: Buffer.from(buffer, byteOffset, length), field };
  }

  #request(api: string, query: object) {
    const [subject, body] = [`$JS.API.${api}.${this.name}`, JSON.stringify(query)];
    return this.#limiter.run(() => this.#connection.nc.request(subject, body, { timeout: REQUEST_MS }));
  }

  /**
   * Fetches one message. The client's `getMessage` is not used, because it decodes base64 a byte at a time.
   */
  async #get(query: object): Promise<StoredMessage | undefined> {
    const { error, message } = (await this.#request('STREAM.MSG.GET', query)).json<GetReply>();
    if (error?.err_code === JetStreamApiCodes.NoMessageFound) return undefined;
    if (error) throw new JetStreamApiError(error);
    const fields = message.hdrs ? MsgHdrsImpl.decode(Buffer.from(message.hdrs, 'base64')) : undefined;
    return {
      seq: message.seq,
      subject: message.subject.slice(this.#prefix.length),
      data: Buffer.from(message.data ?? '', 'base64'),
      field: (name) => fields?.get(name) ?? '',
    };
  }
}
