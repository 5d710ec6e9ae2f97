import { noop } from '../../../../io/prepared-command.js';
import type { KindStore, NewKind, StoredKind } from '../../store.js';
import { type Blobs, parseUse } from '../blobs.js';
import type { Bodies } from '../bodies.js';
import type { BlobCollector } from '../collector.js';
import { isFull } from '../failures.js';
import { type UndoLog, undo } from '../parts.js';
import type { Streams } from '../setup/namespace.js';
import { EMPTY_MESSAGE } from '../stream.js';
import { fromToken, toToken } from '../tokens.js';

const subjectOf = (kind: string) => `kind.${toToken(kind)}`;
/** The token under which a kind uses its module. No actor's id has a hyphen. */
const userOf = (kind: string) => `kind-${toToken(kind)}`;

/** What the kinds share with the rest of the store. */
interface NatsKindsDeps {
  readonly bodies: Bodies;
  readonly blobs: Blobs;
  readonly collector: BlobCollector;
  /** Runs a read, and repeats it if a part has been replaced meanwhile. */
  read<T>(work: () => Promise<T>): Promise<T>;
  write<T>(work: () => Promise<T>): Promise<T>;
}

/**
 * The kinds in a namespace. A kind's revision is the sequence of its message. A deleted kind leaves an empty message,
 * so that revisions only rise.
 */
export class NatsKinds implements KindStore {
  readonly #streams: Streams;
  readonly #deps: NatsKindsDeps;

  constructor(streams: Streams, deps: NatsKindsDeps) {
    this.#streams = streams;
    this.#deps = deps;
  }

  get(kind: string): Promise<StoredKind> {
    return this.#deps.read(async () => {
      const message = await this.#streams.state.last(subjectOf(kind));
      const bytes = message && (await this.#deps.bodies.unpack(message));
      return { bytes: bytes?.length ? bytes : undefined, revision: message?.seq ?? 0 };
    });
  }

  async list(): Promise<[string, Uint8Array][]> {
    const subjects = await this.#deps.read(() => this.#streams.state.subjects('kind.*'));
    const found: [string, Uint8Array][] = [];
    for (const kind of subjects.map((subject) => fromToken(subject.slice('kind.'.length))).sort()) {
      const { bytes } = await this.get(kind);
      if (bytes) found.push([kind, bytes]);
    }
    return found;
  }

  put(kind: string, revision: number, next: NewKind | undefined): Promise<boolean> {
    const { state, format } = this.#streams;
    const { bodies, blobs, collector, write } = this.#deps;
    const [user, modules] = [userOf(kind), next ? [next.module] : []];
    return write(async () => {
      await format.upgrade();
      const old = await state.last(subjectOf(kind));
      if ((old?.seq ?? 0) !== revision) return false;
      const log: UndoLog = [];
      const takeBack = () => undo(log).then(() => collector.check(modules.map(({ id }) => id)));
      try {
        await blobs.addUses(user, revision, modules, log);
        await blobs.ensure(modules);
        const outgoing = next ? await bodies.pack(`${user}.record`, {}, next.bytes) : EMPTY_MESSAGE;
        log.push(() => bodies.discard(outgoing));
        if (!(await state.replace(subjectOf(kind), revision, outgoing))) return takeBack().then(() => false);
      } catch (error) {
        // After any other failure the record may have been written, and its use must stay.
        if (isFull(error)) await takeBack();
        throw error;
      }
      // What is not deleted now is found again by the next deploy.
      await Promise.all([old && bodies.discard(old), this.#endUses(user, revision, next)]).catch(noop);
      return true;
    });
  }

  /** Ends the uses that were recorded up to the revision `replaced`, except that of the record which replaced it. */
  async #endUses(user: string, replaced: number, next: NewKind | undefined): Promise<void> {
    const { objects } = this.#streams;
    for (const subject of await objects.subjects(`${user}.use.>`)) {
      const use = parseUse(subject);
      if (!use || use.since > replaced || (use.since === replaced && use.blob === next?.module.id)) continue;
      await objects.drop(subject);
      this.#deps.collector.check([use.blob]);
    }
  }
}
