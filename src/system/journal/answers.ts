import { createHash } from 'node:crypto';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { mapArguments } from '../api/arguments.js';
import type { Settings } from '../api/options.js';
import type { Operation, Ticket } from '../operation.js';
import type { KeyRecord, Store } from '../store/store.js';
import {
  type JournalEntry,
  type KeyedAnswer,
  savedAnswers,
  type TicketedAnswer,
  withDamageReport,
} from './records.js';
import { packValue } from './values.js';

/**
 * How long a ticket's answer is kept at least. This is far longer than a running sender goes on resending one
 * operation.
 */
export const RESEND_WINDOW_MS = 600_000;

/**
 * Gives one form to arguments that mean the same: an i64 may be given as 5 or as 5n, and a NaN with any bits.
 */
function normalize(value: unknown): unknown {
  if (Number.isNaN(value)) return Number.NaN;
  return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/**
 * A hash of an operation's method and arguments, which tells a repeated call from another use of the same
 * key. It is stored, so it must not change.
 */
export function fingerprintOf({ method, args }: Operation): string {
  try {
    const packed = packValue([method, mapArguments(args, normalize)]);
    return createHash('sha256').update(packed).digest('base64url').slice(0, 16);
  } catch (cause) {
    if ((cause as ActorError).code !== 'unsupported_feature') throw cause;
    const why = messageOf((cause as ActorError).cause);
    throw new ActorError('invalid_args', `An argument ${why}, which no guest can take`, { cause });
  }
}

export const toKeyRecord = ([key, expires, bytes]: KeyedAnswer): KeyRecord => ({ key, expires, bytes });

export interface AnswerRegistryDeps {
  readonly store: Store;
  readonly settings: Settings;
  /** When this node opened the store, in milliseconds since 1970. */
  readonly openedAt: number;
}

/**
 * The answers that one actor must give again if an operation is repeated, by key and by ticket. Each answer
 * is a packed value.
 */
export class AnswerRegistry {
  /** The keys that are still in the journal. A checkpoint moves them to the store's table of keys. */
  readonly recent = new Map<string, KeyedAnswer>();
  readonly #tickets = new Map<string, { floor: number; bySerial: Map<number, TicketedAnswer> }>();
  readonly #store: Store;
  readonly #name: string;
  readonly #keepMs: number;
  readonly #openedAt: number;

  constructor(
    { store, settings, openedAt }: AnswerRegistryDeps,
    name: string,
    tickets: readonly TicketedAnswer[],
  ) {
    this.#store = store;
    this.#name = name;
    this.#keepMs = Math.max(settings.keyMs, RESEND_WINDOW_MS);
    this.#openedAt = openedAt;
    for (const ticketed of tickets) this.#addTicket(ticketed);
  }

  /**
   * The tickets that a checkpoint must keep. Reading this drops those of senders that have long been silent.
   */
  get tickets(): TicketedAnswer[] {
    // Nothing is dropped soon after opening: however long the system was down, its apps now resend their
    // outboxes.
    const oldest = Date.now() < this.#openedAt + RESEND_WINDOW_MS ? 0 : Date.now() - this.#keepMs;
    for (const [sender, { bySerial }] of this.#tickets) {
      if ([...bySerial.values()].every(([, , , time]) => time < oldest)) this.#tickets.delete(sender);
    }
    return [...this.#tickets.values()].flatMap(({ bySerial }) => [...bySerial.values()]);
  }

  add([, , , keyed, ticketed]: JournalEntry): void {
    if (keyed) this.recent.set(keyed[0], keyed);
    if (ticketed) this.#addTicket(ticketed);
  }

  /** The answer that this ticket got before, if any. Throws if its sender has given the ticket up. */
  byTicket({ sender, serial }: Ticket): Uint8Array | undefined {
    const known = this.#tickets.get(sender);
    if (known && serial < known.floor)
      throw new ActorError('aborted', 'The sender no longer waits for this call');
    return known?.bySerial.get(serial)?.[4];
  }

  /** The answer that this key got before, if any. Throws if the key was used for a different call. */
  async byKey(key: string, fingerprint: string): Promise<Uint8Array | undefined> {
    const keyed = this.recent.get(key);
    const record = keyed ? toKeyRecord(keyed) : await this.#store.getKey(this.#name, key);
    if (!record || record.expires <= Date.now()) return undefined;
    const [first, answer] = withDamageReport(this.#name, () => savedAnswers.decode(record.bytes));
    if (first === fingerprint) return answer;
    throw new ActorError(
      'invalid_args',
      `The key ${show(key)} was first used for another function or other arguments. Give each call its own key`,
    );
  }

  /** Every key that has not expired. */
  async all(): Promise<KeyedAnswer[]> {
    const recent = new Map(this.recent);
    const stored = (await this.#store.listKeys(this.#name)).filter(({ key }) => !recent.has(key));
    const keys = [
      ...stored.map(({ key, expires, bytes }): KeyedAnswer => [key, expires, bytes]),
      ...recent.values(),
    ];
    return keys.filter(([, expires]) => expires > Date.now());
  }

  #addTicket(ticketed: TicketedAnswer): void {
    const [sender, serial, floor] = ticketed;
    const known = this.#tickets.get(sender) ?? { floor, bySerial: new Map<number, TicketedAnswer>() };
    this.#tickets.set(sender, known);
    known.floor = Math.max(known.floor, floor);
    known.bySerial.set(serial, ticketed);
    // Serials arrive nearly in order. One that this loop misses is dropped a little later.
    for (const old of known.bySerial.keys()) {
      if (old >= known.floor) break;
      known.bySerial.delete(old);
    }
  }
}
