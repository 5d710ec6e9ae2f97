import { memoryOrders } from '../io/memory.js';
import { ActorError, messageOf, show } from '../protocol/errors.js';
import { submit } from '../supervisor/access.js';
import type { Life } from '../supervisor/life.js';
import { asActorError, type Terms } from '../supervisor/request.js';
import { snapshotOrder } from '../supervisor/snapshots.js';
import type { CallResult } from '../supervisor/types.js';
import { Backlog } from './backlog.js';
import type { Job } from './jobs.js';
import { Answers, toKeyRecord } from './journal/answers.js';
import type { Journal } from './journal/journal.js';
import {
  type Definition,
  type Entry,
  type Header,
  headers,
  type Keyed,
  remembered,
  type Ticketed,
} from './journal/records.js';
import { Replayer } from './journal/replayer.js';
import { packValue, unpackValue } from './journal/values.js';
import type { Method } from './methods.js';
import type { Operation } from './operation.js';
import type { Site } from './site.js';
import { Turn } from './turn.js';

const ignore = (): void => {};

/** A named actor from waking until it hibernates or is rolled back. It runs one operation at a time. */
export class Instance {
  readonly site: Site;
  readonly name: string;
  readonly definition: Definition;
  readonly life: Life;
  readonly answers: Answers;
  readonly backlog = new Backlog();
  /** For what the system itself asks of the guest, which must change nothing. */
  readonly quiet: Terms;
  turn: Turn | undefined;
  memoryBytes = 0;
  readonly #firstEntries: number;
  #journal: Journal | undefined;
  #state: Uint8Array = new Uint8Array();
  #spoiled = false;
  #compacting: Promise<void> | undefined;
  #warned = false;

  constructor(site: Site, name: string, definition: Definition, life: Life, { entries, tickets }: Header) {
    this.site = site;
    this.name = name;
    this.definition = definition;
    this.life = life;
    this.answers = new Answers(site.store, name, tickets);
    this.quiet = { ...life.terms, tape: new Replayer() };
    this.#firstEntries = entries;
  }

  /** The guest and its state now stand where `journal` ends. */
  begin(journal: Journal): void {
    this.#journal = journal;
    this.#state = packValue(this.life.terms.cell.state);
  }

  get journal(): Journal {
    return this.#journal as Journal;
  }

  get entries(): number {
    return this.#journal?.entries ?? this.#firstEntries;
  }

  /** If not, it has changed in a way that the store will never have, and must make room for one that is loaded anew. */
  get sound(): boolean {
    return !this.#spoiled && this.life.alive && !this.journal.failure;
  }

  /** Callers never get the state itself: later calls change it before they are committed. */
  copyOfState(): unknown {
    return unpackValue(this.#state);
  }

  /** Resolves when the next job may run, and never rejects. The job is settled when its entry is on disk. */
  async run({ operation, resolve, reject }: Job): Promise<void> {
    const method = this.site.methods.get(operation.method) as Method;
    let turn: Turn | undefined;
    try {
      this.turn = turn = new Turn(this, operation);
      const { key, ticket, args } = operation;
      const first =
        (ticket && this.answers.byTicket(ticket)) ??
        (key === undefined ? undefined : await this.answers.byKey(key, turn.fingerprint));
      const answer = first
        ? unpackValue(first)
        : await turn.run(() => method(turn as Turn, ...(args as never[])));
      const { spoiled, torn, unrepeatable } = turn.recorder;
      if (unrepeatable) throw spoiled;
      // A raw command packs its failure as its answer.
      this.#spoiled = spoiled !== undefined || torn;
      const entry = first || this.#spoiled ? undefined : this.#enter(turn, answer);
      if (!entry && this.site.store.shared) this.backlog.addProof();
      const done = this.#spoiled ? undefined : turn;
      this.journal.add(entry, (failure) => {
        if (failure) return reject(failure);
        done?.committed();
        resolve(answer);
      });
    } catch (thrown) {
      if (turn && (turn.recorder.events.length > 0 || turn.stateTouched)) this.#spoiled = true;
      this.journal.add(undefined, (failure) => reject(failure ?? asActorError(thrown)));
    } finally {
      this.turn = undefined;
    }
  }

  async measure(): Promise<void> {
    if (!this.turn)
      this.memoryBytes = await submit(this.life, memoryOrders.size(), this.quiet).catch(() => 0);
  }

  /** Takes a snapshot, which replaces the journal in the background. If it fails, the journal just grows. */
  async compact(): Promise<void> {
    // Waiting is what bounds the journal when calls come faster than snapshots can be stored.
    await this.#compacting;
    const keys = [...this.answers.recent.values()];
    const header = headers.seal({ entries: this.entries, tickets: this.answers.tickets });
    try {
      const snapshot = await submit(this.life, snapshotOrder(this.life.subject), this.quiet);
      this.backlog.reset(snapshot.length);
      this.#compacting = this.#store(header, snapshot, keys).catch((error) => this.#warn(error));
    } catch (error) {
      this.backlog.reset(this.backlog.snapshotBytes);
      this.#warn(error);
    }
  }

  /** Resolves when nothing more is being written. */
  async settled(): Promise<void> {
    await this.#journal?.cut().catch(ignore);
    await this.#compacting;
  }

  #enter(turn: Turn, answer: unknown): Entry | undefined {
    const { recorder, operation } = turn;
    const state = recorder.effects > 0 || turn.stateTouched ? packValue(turn.state) : this.#state;
    const changed = state !== this.#state && Buffer.compare(state, this.#state) !== 0;
    this.#state = state;
    if (operation.method === 'call') (answer as CallResult).state = this.copyOfState();
    if (recorder.events.length === 0 && !changed) return undefined;
    const entry: Entry = [
      packValue(recorder.events),
      recorder.runMs,
      changed ? state : null,
      ...this.#receipts(operation, turn, answer),
    ];
    this.answers.add(entry);
    this.backlog.add(entry);
    return entry;
  }

  #receipts({ key, ticket }: Operation, turn: Turn, answer: unknown): [Keyed | null, Ticketed | null] {
    const now = Date.now();
    if (key !== undefined)
      return [
        [key, now + this.site.settings.keyMs, remembered.seal([turn.fingerprint, packValue(answer)])],
        null,
      ];
    return [null, ticket ? [ticket.sender, ticket.serial, ticket.floor, now, packValue(answer)] : null];
  }

  async #store(header: Uint8Array, snapshot: Uint8Array, keys: Keyed[]): Promise<void> {
    const at = await this.journal.cut();
    await this.site.store.compact(this.name, at, { header, snapshot }, keys.map(toKeyRecord));
    const { recent } = this.answers;
    for (const keyed of keys) if (recent.get(keyed[0]) === keyed) recent.delete(keyed[0]);
  }

  #warn(error: unknown): void {
    if (this.#warned || this.journal.failure || (error instanceof ActorError && error.code === 'stopped'))
      return;
    this.#warned = true;
    process.emitWarning(
      `The journal of ${show(this.name)} grows, as no snapshot could replace it: ${messageOf(error)}`,
      {
        type: 'ActorWarning',
        code: 'WASM_ACTORS_COMPACTION',
      },
    );
  }
}
