import { performance } from 'node:perf_hooks';
import type { GlobalWrites } from '../../host/globals.js';
import { ActorError, Exhausted } from '../../protocol/errors.js';
import type { Value } from '../../protocol/values.js';
import type { CallRecorder, RecordedCommand } from '../../supervisor/imports/call-recorder.js';
import type { ImportRoute } from '../../supervisor/imports/import-route.js';
import type { ImportCall } from '../../supervisor/types.js';
import { EventWriter } from './event-log.js';
import { EventTag, fingerprint, onlyReads } from './events.js';

const MIB = 2 ** 20;
/** The most that one call may record, apart from its own arguments and its one largest event. */
const MAX_RECORDED_MIB = 64;
/** Replay needs a pure import's answers only if its declaration changes, so no call fails for having too many. */
const MAX_PURE_BYTES = 16 * MIB;
const NO_VALUES: readonly unknown[] = [];

const tooMuchRecorded = (): ActorError =>
  new ActorError(
    'limit_exceeded',
    `A durable call may record at most ${MAX_RECORDED_MIB} MiB of what its imports, clocks and randomness give it. ` +
      'Split the work into several calls',
  );

/** A route that unwinds the guest with `error`, and asks no handler. */
const refusal = ({ label }: ImportRoute, error: ActorError): ImportRoute => ({
  label,
  effect: false,
  ask: () => undefined,
  accept: () => error,
});

/** What is being recorded. */
export interface Recording {
  /** Whether the guest is bound to be rolled back, so that the outside must hear no more of it. */
  readonly discarded: boolean;
  /** When the guest last gave a sign. An order that was sent ahead only starts then. */
  readonly actor: { lastActivityAt: number };
  /** Where the guest's writes to the host's globals are noted, so that a rollback can undo them. */
  readonly globalWrites: GlobalWrites;
  /** An outermost order has been answered. */
  commandEnded(error: ActorError | undefined): void;
  /** What the handler of its `effect`th effect is told. */
  annotation(effect: number): object;
}

/** Writes down one operation. */
export class JournalRecorder implements CallRecorder {
  readonly log = new EventWriter();
  /** Why the instance must be rolled back, if it must. */
  invalidated: ActorError | undefined;
  /** Whether it is spoiled by an error that a handler may have caught, and the caller must hear all the same. */
  unrepeatable = false;
  /** How long the guest ran, which replay will take again. Handlers do not count. */
  runMs = 0;
  /** How many imports with effects were called. */
  effects = 0;
  readonly #recording: Recording;
  #pure = 0;
  #pureBytes = 0;
  /** The bytes that count against the limit, and the size of the largest event among them, which does not. */
  #countedBytes = 0;
  #largestEvent = 0;
  /** Set once the limit is passed. Nothing more is recorded, and every further import fails with it. */
  #overLimit: ActorError | undefined;
  /** Commands under way. */
  #depth = 0;
  #outermost: RecordedCommand | undefined;
  #since = 0;

  constructor(recording: Recording) {
    this.#recording = recording;
  }

  get live(): boolean {
    return !this.#recording.discarded;
  }

  get globalWrites(): GlobalWrites {
    return this.#recording.globalWrites;
  }

  /** True if the guest was sent nothing that could change it. */
  get empty(): boolean {
    return this.log.bytes === 0;
  }

  /** The size of what the guest has caused to be recorded. */
  get guestBytes(): number {
    return this.#countedBytes + this.#pureBytes;
  }

  /** Whether the record stands for all that the guest did. One that was ended in a command never replied. */
  get whole(): boolean {
    return !this.invalidated && this.#depth === 0;
  }

  globals(read: Value[]): Value[] {
    if (read.length > 0) this.#record(EventTag.Globals, [this.#pure], read);
    return read;
  }

  accessorFailed(pending: RecordedCommand): void {
    // Replay asks no accessor, so there the command would go well.
    if (this.#depth > 0 && pending !== this.#outermost) this.#cannotRepeat(pending.failure);
  }

  sent(pending: RecordedCommand): void {
    const { command, index, values } = pending.prepared;
    if (onlyReads(command)) return;
    const head = [command, index, pending.callSettings.fuel ?? null];
    if (this.#depth++ > 0) this.#record(EventTag.Sent, head, values);
    else {
      // The caller chose these bytes, not the guest, so they do not count against the limit.
      this.log.write(EventTag.Sent, head, values);
      this.#outermost = pending;
    }
    this.#since = performance.now();
  }

  replied({ prepared }: RecordedCommand, values: readonly unknown[], error: ActorError | undefined): void {
    if (onlyReads(prepared.command)) return;
    this.#addRunTime();
    this.#record(error ? EventTag.Failed : EventTag.Done, [error ? error.code : fingerprint(values)]);
    if (--this.#depth === 0) {
      this.invalidated ??= error;
      this.#recording.commandEnded(this.invalidated);
    } else if (error instanceof Exhausted) this.#cannotRepeat(error);
  }

  opened(route: ImportRoute, func: number, args: readonly unknown[]): ImportRoute {
    if (this.#overLimit) return refusal(route, this.#overLimit);
    if (this.#recording.discarded)
      return refusal(route, new ActorError('import_failed', 'The call is being rolled back'));
    if (!route.effect) {
      this.#pure++;
      return route;
    }
    this.#addRunTime();
    this.effects++;
    this.#record(EventTag.Import, [func, fingerprint(args)]);
    return route;
  }

  resumed(route: ImportRoute, values: readonly unknown[] | undefined): void {
    if (route.effect) {
      this.#record(values ? EventTag.Answer : EventTag.Unwind, values ?? NO_VALUES);
      this.#since = performance.now();
    } else if (this.#pureBytes < MAX_PURE_BYTES) {
      const before = this.log.bytes;
      this.log.write(values ? EventTag.PureAnswer : EventTag.PureUnwind, values ?? NO_VALUES);
      this.#pureBytes += this.log.bytes - before;
    }
  }

  annotate(call: ImportCall): void {
    Object.assign(call, this.#recording.annotation(this.effects));
  }

  #record(tag: number, first: readonly unknown[], rest?: readonly unknown[]): void {
    if (this.#overLimit) return;
    const before = this.log.bytes;
    this.log.write(tag, first, rest);
    const size = this.log.bytes - before;
    this.#countedBytes += size;
    this.#largestEvent = Math.max(this.#largestEvent, size);
    if (this.#countedBytes - this.#largestEvent <= MAX_RECORDED_MIB * MIB) return;
    this.#overLimit = tooMuchRecorded();
    this.#cannotRepeat(this.#overLimit);
  }

  #cannotRepeat(error: ActorError | undefined): void {
    this.unrepeatable = true;
    this.invalidated ??= error;
  }

  #addRunTime(): void {
    const { actor } = this.#recording;
    const now = performance.now();
    this.runMs += now - Math.max(this.#since, actor.lastActivityAt);
    actor.lastActivityAt = now;
  }
}
