import { memoryCommands } from '../../io/memory.js';
import { prepareCommand } from '../../io/prepared-command.js';
import { type ActorError, Exhausted } from '../../protocol/errors.js';
import { type Command, HOST_IO } from '../../protocol/messages.js';
import type { Value } from '../../protocol/values.js';
import { type CommandTarget, submit } from '../../supervisor/access.js';
import type { CallRecorder, RecordedCommand } from '../../supervisor/imports/call-recorder.js';
import type { ImportContext, ImportRoute } from '../../supervisor/imports/import-route.js';
import type { CallSettings } from '../../supervisor/pending-command.js';
import { EventCursor } from './event-cursor.js';
import { EventTag, fingerprint, type JournalEvent } from './events.js';
import type { Linkage } from './linkage.js';
import { Damage } from './records.js';

type CommandRunner = Pick<ImportContext, 'run'>;

/** Error codes that say nothing about the journal, so that another attempt may succeed. */
const TRANSIENT = ['aborted', 'stopped', 'crashed', 'limit_exceeded'];

/**
 * Maps an error code to the one that replay gives. However a handler failed, the guest was unwound, and
 * replay unwinds it by throwing.
 */
const asReplayed = (code: unknown): unknown => (code === 'invalid_response' ? 'import_failed' : code);

/** The guest did not do in replay what the journal says that it did. */
export class ReplayDiverged extends Damage {
  /** The number of the entry. */
  readonly entry: number;
  /** The index of the import that was given other arguments, if that is how replay diverged. */
  readonly func: number | undefined;

  constructor(entry: number, how: string, func?: number) {
    super(`replay of entry ${entry} strayed from the journal: ${how}`);
    this.entry = entry;
    this.func = func;
  }
}

/** Replay overflowed the stack, which a recorded call never did. A larger stack may be all that it needs. */
export class ReplayStackOverflow extends ReplayDiverged {}

export interface ReplayOptions {
  /** The linkage that the entries were recorded with. Entries of the first rules do not say. */
  readonly recorded?: Linkage | undefined;
  /** The linkage that the actor has now. */
  readonly present?: Linkage;
  /** For a repair: carry on when the guest differs from the journal, for as long as its imports have answers. */
  readonly tolerant?: boolean;
  /** Give every pure import its recorded answer, if it has one, and do not ask it again. */
  readonly preferRecorded?: boolean;
}

/**
 * Replays journal entries on a guest, and answers its imports from the journal. A replayer that is given no
 * entries serves to keep the host's globals out of a command.
 */
export class JournalReplayer implements CallRecorder {
  readonly live = false;
  readonly globalWrites = undefined;
  /** True if a pure import answered otherwise in the last entry than the journal says. */
  pureAnswerChanged = false;
  readonly #options: ReplayOptions;
  #cursor = new EventCursor([].values());
  #divergence: string | undefined;
  #divergedFunc: number | undefined;
  #differed = false;
  #exhausted: Exhausted | undefined;

  constructor(options: ReplayOptions = {}) {
    this.#options = options;
  }

  /**
   * Runs one entry, and resolves to whether the guest differed in a way that `tolerant` allows. Rejects with
   * `ReplayDiverged` if it did anything else than before, and with `Exhausted` if the host is short of memory.
   */
  async play(
    scope: CommandTarget,
    callSettings: CallSettings,
    events: Iterator<JournalEvent>,
    number: number,
  ): Promise<boolean> {
    this.#cursor = new EventCursor(events);
    this.#differed = this.pureAnswerChanged = false;
    // The call once had enough fuel, whatever a later release charges.
    const fuel = callSettings.fuel === undefined ? undefined : Number.MAX_SAFE_INTEGER;
    // An outermost command runs with the entry's budget, not with the one in its event.
    const runner: CommandRunner = { run: (prepared) => submit(scope, prepared, { ...callSettings, fuel }) };
    while (!this.#divergence && this.#cursor.peek()) await this.#send(runner);
    if (this.#exhausted?.resource === 'stack') throw new ReplayStackOverflow(number, this.#exhausted.message);
    if (this.#exhausted) throw this.#exhausted;
    if (this.#divergence) throw new ReplayDiverged(number, this.#divergence, this.#divergedFunc);
    if (this.#cursor.dueGlobals.length > 0) await submit(scope, memoryCommands.size(), callSettings);
    return this.#differed;
  }

  globals(): Value[] {
    this.#cursor.peek();
    return this.#cursor.dueGlobals.splice(0);
  }

  opened(route: ImportRoute, func: number, args: readonly unknown[]): ImportRoute {
    if (func === HOST_IO && args[0] === 'refreshClock') return this.#clockRoute(route, args);
    if (this.#wasPure(route, func, args)) return this.#pureRoute(route, func);
    return this.#recordedRoute(route, func, args);
  }

  /** The route for the host I/O operation `refreshClock`, whose optional readings the journal may lack. */
  #clockRoute(route: ImportRoute, args: readonly unknown[]): ImportRoute {
    const [, , optional] = args;
    if (optional && !this.#isNext(HOST_IO, args)) return fromJournal(route, () => []);
    return {
      ...this.#recordedRoute(route, HOST_IO, args),
      accept: (values) => [(values as unknown[])[0], 1],
    };
  }

  /** Whether the next event is a call of the import `func` with these arguments. */
  #isNext(func: number, args: readonly unknown[]): boolean {
    const [tag, called, recordedFingerprint] = this.#cursor.peek() ?? [];
    return tag === EventTag.Import && called === func && recordedFingerprint === fingerprint(args);
  }

  /** The route for an import with effects, whose call must be the next event. */
  #recordedRoute(route: ImportRoute, func: number, args: readonly unknown[]): ImportRoute {
    const cursor = this.#cursor;
    if (this.#options.tolerant && cursor.skipTo(func)) this.#differed = true;
    const [tag, recorded, recordedFingerprint] = cursor.take() ?? [];
    if (tag !== EventTag.Import || recorded !== func)
      this.#divergence ??= `the guest called ${route.label} out of turn`;
    else if (recordedFingerprint !== fingerprint(args)) {
      if (!this.#divergence) this.#divergedFunc = func;
      this.#differ(`the guest gave ${route.label} other arguments`);
    }
    return fromJournal(route, (openImport) => this.#answer(openImport));
  }

  replied(_pending: RecordedCommand, _values: readonly unknown[], error: ActorError | undefined): void {
    // Exhaustion is never journalled, so this failure comes from the machine and not from the guest.
    if (!(error instanceof Exhausted) || this.#divergence) return;
    this.#exhausted = error;
    this.#divergence = error.message;
  }

  accessorFailed(): void {}
  sent(): void {}
  resumed(): void {}
  annotate(): void {}

  /** Whether the import was declared pure when the entry was recorded. */
  #wasPure(route: ImportRoute, func: number, args: readonly unknown[]): boolean {
    if (route.named) {
      // All named imports share one index, but their names are among the arguments.
      const [tag] = this.#cursor.peek() ?? [];
      if (tag === EventTag.PureAnswer || tag === EventTag.PureUnwind) return true;
      return !route.effect && !this.#isNext(func, args);
    }
    const { recorded } = this.#options;
    if (recorded) return recorded.functions.get(func)?.effect === false;
    const [tag, called] = this.#cursor.peek() ?? [];
    return !route.effect && !(tag === EventTag.Import && called === func);
  }

  /**
   * The route for a pure import. The import is called again as long as it is declared as it was. Otherwise
   * its recorded answer is used.
   */
  #pureRoute(route: ImportRoute, func: number): ImportRoute {
    const cursor = this.#cursor;
    const { recorded, present, preferRecorded } = this.#options;
    cursor.pureCalls++;
    const [tag, ...values] = cursor.peek() ?? [];
    const answered = tag === EventTag.PureAnswer || tag === EventTag.PureUnwind;
    if (answered) cursor.take();
    const [then, now] = [recorded?.functions.get(func), present?.functions.get(func)];
    const sameForm = then?.params?.join() === now?.params?.join() && then?.returns === now?.returns;
    const asDeclared = !route.effect && (!recorded || sameForm);
    if (asDeclared && !answered) return route;
    if (asDeclared && !preferRecorded)
      return this.#compared(route, tag === EventTag.PureAnswer ? values : undefined);
    if (!answered)
      this.#divergence ??= `${route.label} was a pure import, and must be declared again as it was`;
    return fromJournal(route, () => (tag === EventTag.PureAnswer ? values : unwind()));
  }

  /**
   * Wraps `route`, to note whether its answer differs from `recorded`. That is absent if the import failed at
   * the time.
   */
  #compared(route: ImportRoute, recorded: readonly unknown[] | undefined): ImportRoute {
    return {
      ...route,
      accept: (answer, cell) => {
        const values = route.accept(answer, cell);
        const same =
          Array.isArray(values) &&
          recorded?.length === values.length &&
          recorded.every((value, i) => sameValue(value, values[i]));
        if (!same && (recorded || Array.isArray(values))) this.pureAnswerChanged = true;
        return values;
      },
    };
  }

  #differ(how: string): void {
    if (this.#options.tolerant) this.#differed = true;
    else this.#divergence ??= how;
  }

  /**
   * Replays the commands that a handler sent during an import, and then gives the import's recorded answer.
   */
  #answer(openImport: ImportContext): unknown {
    if (this.#cursor.peek()?.[0] === EventTag.Sent && !this.#divergence)
      return this.#send(openImport, true).then(() => this.#answer(openImport));
    const [tag, ...values] = this.#cursor.take() ?? [];
    if (tag !== EventTag.Answer && tag !== EventTag.Unwind)
      this.#divergence ??= `${openImport.label} has no recorded answer`;
    return tag === EventTag.Answer && !this.#divergence ? values : unwind();
  }

  /** Sends the next recorded command, and compares its outcome with the journal. */
  async #send(runner: CommandRunner, nested = false): Promise<void> {
    const [tag, command, index, fuel, ...values] = this.#cursor.take() as JournalEvent;
    if (tag !== EventTag.Sent) {
      this.#divergence ??= 'the guest did less than before';
      return;
    }
    const prepared = prepareCommand(command as Command, values, fingerprint, index as number);
    const outcome = await runner
      .run(prepared, (fuel as number | null) ?? undefined)
      .catch((error: ActorError) => error);
    this.#cursor.peek();
    if (this.#cursor.skipTo())
      this.#differ(typeof outcome === 'number' ? 'the guest returned early' : outcome.message);
    const [ending, detail] = this.#cursor.take() ?? [];
    if (typeof outcome === 'number') {
      if (ending !== EventTag.Done) this.#differ('the guest did not fail as it did before');
      else if (detail !== outcome) this.#differ('the guest gave other results');
    } else if (ending !== EventTag.Failed || asReplayed(detail) !== asReplayed(outcome.code)) {
      if (!nested && TRANSIENT.includes(outcome.code)) throw outcome;
      this.#divergence ??= outcome.message;
    }
  }
}

const sameValue = (a: unknown, b: unknown): boolean =>
  a instanceof Uint8Array && b instanceof Uint8Array ? Buffer.compare(a, b) === 0 : Object.is(a, b);

/** A route that stands in for `route`, and answers with what `ask` finds in the journal. */
const fromJournal = ({ label }: ImportRoute, ask: ImportRoute['ask']): ImportRoute => ({
  label,
  effect: true,
  ask,
  accept: (values) => values as unknown[],
});

function unwind(): never {
  throw new Error('it failed in the journal');
}
