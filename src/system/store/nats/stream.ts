import { type ApiError, JetStreamApiCodes, JetStreamApiError, type StreamInfo } from '@nats-io/jetstream';
import { headers, type MsgHdrs, MsgHdrsImpl, nuid } from '@nats-io/nats-core';
import type { Connection } from './connection.js';
import { hasCode, insist, isUnanswered, natsFailure, REQUEST_MS, Unsettled } from './failures.js';
import { type Gate, mapSome } from './pacing.js';

export type Fields = Record<string, string | number>;

export interface Draft {
  readonly fields: Fields;
  readonly data: Uint8Array;
}

export interface Message {
  readonly seq: number;
  readonly subject: string;
  readonly data: Buffer;
  /** A header, or '' if there is none. */
  field(name: string): string;
}

interface GetReply {
  error?: ApiError;
  message: { seq: number; subject: string; hdrs?: string; data?: string };
}

export const EMPTY = new Uint8Array();
/** The header that makes a message replace all before it on its subject. */
export const ROLLUP = { 'Nats-Rollup': 'sub' };
const SEQUENCE_NOT_FOUND = 10043;
const DELETE_FAILED = 10057;
const UNKNOWN = 'It is unknown whether the write was kept';

function toHeaders(fields: Fields) {
  const all = headers();
  for (const name in fields) all.set(name, String(fields[name]));
  return all;
}

/** The sequence that a message of `swap` replaced, or 0. */
export const predecessorOf = (message: Message): number => Number(message.field('After'));

/**
 * One JetStream stream, with subjects given without its prefix. The leader answers every read but
 * `copyAt`, every request is repeated for a few seconds, and no consumer is made.
 */
export class Stream {
  readonly name: string;
  readonly #connection: Connection;
  readonly #prefix: string;
  readonly #replicated: boolean;
  readonly #direct: boolean;
  readonly #gate: Gate;

  /** For a stream whose one subject ends in `.>`. */
  constructor(connection: Connection, { config }: StreamInfo, gate: Gate) {
    this.name = config.name;
    this.#connection = connection;
    this.#prefix = (config.subjects[0] as string).slice(0, -1);
    this.#replicated = config.num_replicas > 1;
    this.#direct = config.allow_direct;
    this.#gate = gate;
  }

  last(subject: string): Promise<Message | undefined> {
    return insist(() => this.#get({ last_by_subj: this.#prefix + subject }));
  }

  /** The first message of `subject` after the sequence `seq`. */
  next(subject: string, seq: number): Promise<Message | undefined> {
    return insist(() => this.#next(subject, seq));
  }

  async at(subject: string, seq: number): Promise<Message | undefined> {
    const message = await insist(() => this.#get({ seq }));
    return message?.subject === subject ? message : undefined;
  }

  /**
   * The same from any replica, without the cost of base64. Only for a message that never changes, and `undefined`
   * proves nothing.
   */
  async copyAt(subject: string, seq: number): Promise<Message | undefined> {
    if (!this.#direct) return undefined;
    const reply = await this.#request('DIRECT.GET', { seq }).catch(() => undefined);
    const field = (name: string) => reply?.headers?.get(name) ?? '';
    if (!reply || field('Nats-Subject') !== this.#prefix + subject) return undefined;
    const { buffer, byteOffset, length } = reply.data;
    return { seq, subject, data: Buffer.from(buffer, byteOffset, length), field };
  }

  /** Those that match and hold a message. */
  subjects(filter: string): Promise<string[]> {
    return insist(async () => {
      const options = { subjects_filter: this.#prefix + filter };
      const { state, cluster } = await this.#connection.jsm.streams.info(this.name, options);
      if (this.#replicated && !cluster?.leader) throw new Unsettled();
      return Object.keys(state.subjects ?? {}).map((subject) => subject.slice(this.#prefix.length));
    });
  }

  /** Adds a message, perhaps more than once. Gives the sequence of one copy. */
  async add(subject: string, { fields, data }: Draft): Promise<number> {
    const publish = () => this.#publish(subject, toHeaders(fields), data);
    return (await insist(() => this.#gate.pass(publish))).seq;
  }

  /**
   * Adds a message once, if the last of its subject is `expected` (0 for none). Gives its sequence, or `undefined`
   * if it is certain that it was not written.
   */
  async swap(subject: string, expected: number, { fields, data }: Draft): Promise<number | undefined> {
    const write = nuid.next();
    const all = toHeaders(fields);
    all.set('After', `${expected}`);
    all.set('Write', write);
    all.set('Nats-Expected-Last-Subject-Sequence', `${expected}`);
    // A cluster before 2.9.21 checks an expected sequence other than 0 only ahead of replication, and so admits
    // all who race. It checks ids after replication, so rivals share one and only the first is kept.
    all.set('Nats-Msg-Id', `${expected || write}`);
    let doubt = false;
    const attempt = async () => {
      try {
        const { seq, duplicate } = await this.#publish(subject, all, data);
        if (!duplicate) return seq;
      } catch (error) {
        doubt ||= isUnanswered(error);
        if (!hasCode(error, JetStreamApiCodes.StreamWrongLastSequence)) throw error;
      }
      if (!doubt) return undefined;
      // An earlier attempt may be what refused this one.
      const successor = await this.#next(subject, expected);
      if (!successor) throw new Unsettled();
      if (successor.field('Write') === write) return successor.seq;
      if (predecessorOf(successor) === expected) return undefined;
      throw new Error('later writes have replaced the one in question');
    };
    try {
      return await insist(attempt);
    } catch (error) {
      throw natsFailure(error, doubt ? UNKNOWN : undefined);
    }
  }

  async delete(seq: number): Promise<void> {
    await insist(() => this.#connection.jsm.streams.deleteMessage(this.name, seq, false)).catch((error) => {
      if (!hasCode(error, SEQUENCE_NOT_FOUND) && !hasCode(error, DELETE_FAILED)) throw error;
    });
  }

  /** Deletes the messages of `subject` before the sequence `seq`. */
  async trim(subject: string, seq: number): Promise<void> {
    // Nothing comes before 1, and the server takes it to mean all.
    if (seq <= 1) return;
    if (this.#mayPurge) return this.#purge(subject, seq);
    for (let old = await this.next(subject, 0); old && old.seq < seq; )
      [old] = await Promise.all([this.next(subject, old.seq), this.delete(old.seq)]);
  }

  /** Deletes every message that matches. */
  async drop(filter: string): Promise<void> {
    if (this.#mayPurge) return this.#purge(filter);
    await mapSome(
      filter.includes('*') || filter.includes('>') ? await this.subjects(filter) : [filter],
      16,
      async (subject) => this.delete(await this.add(subject, { fields: ROLLUP, data: EMPTY })),
    );
  }

  /** Before 2.9.21, a restarted replica may replay a purge without its filter, and so empty the whole stream. */
  get #mayPurge(): boolean {
    const version = this.#connection.nc.info?.version ?? '0';
    return !this.#replicated || version.localeCompare('2.9.21', 'en', { numeric: true }) >= 0;
  }

  async #purge(filter: string, seq?: number): Promise<void> {
    await insist(() => this.#connection.jsm.streams.purge(this.name, { filter: this.#prefix + filter, seq }));
  }

  #publish(subject: string, fields: MsgHdrs, data: Uint8Array) {
    return this.#connection.js.publish(this.#prefix + subject, data, { headers: fields });
  }

  #next(subject: string, seq: number): Promise<Message | undefined> {
    return this.#get({ seq: seq + 1, next_by_subj: this.#prefix + subject });
  }

  #request(api: string, query: object) {
    const [subject, body] = [`$JS.API.${api}.${this.name}`, JSON.stringify(query)];
    return this.#gate.pass(() => this.#connection.nc.request(subject, body, { timeout: REQUEST_MS }));
  }

  /** Not the client's `getMessage`, which decodes base64 a byte at a time. */
  async #get(query: object): Promise<Message | undefined> {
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
