import type { Host } from '../guests/common/worker/instance.js';
import type { Capture } from '../protocol/capture.js';
import { discard } from '../protocol/channel/ring.js';
import { ActorError, Exhausted } from '../protocol/errors.js';
import type { HostIoOp, HostIoOps } from '../protocol/host-io/operations.js';
import { Command, HOST_IO, Reply, ROOT_FRAME, runsGuest } from '../protocol/messages.js';
import type { WorkerChannel } from './channel.js';
import { execute } from './commands.js';
import { runWithFuel } from './fuel.js';
import { Guest, type InstanceTemplate } from './instance/guest.js';
import { sharesImports } from './instance/repeated-imports.js';
import { SharedGlobals } from './instance/shared-globals.js';
import { toFailure, unwind } from './instance/traps.js';
import { fitsInPlace, restore } from './state/restore.js';

const NOTHING: readonly unknown[] = [];

const CLEAN_UP_FUEL = 100_000n;

interface QueuedCommand {
  readonly command: Command;
  readonly index: number;
  readonly values: unknown[];
}

/** Takes commands until told to stop. While the guest is in an import, takes that import's commands. */
export class CommandLoop implements Host {
  readonly #channel: WorkerChannel;
  readonly #template: InstanceTemplate;
  readonly #shared: SharedGlobals;
  #guest: Guest | undefined;
  /** The last tenant's instance. A snapshot overwrites all of it, for less than a new one costs in page faults. */
  #spare: Guest | undefined;
  /** The frame of the command that is running. */
  #frame = ROOT_FRAME;
  /** Why the running command must fail, whatever the guest makes of the unwinding. */
  #pendingFailure: ActorError | undefined;
  /** Mailbox commands that were in the ring ahead of an import's answer. */
  #queued: QueuedCommand[] = [];

  constructor(channel: WorkerChannel, template: InstanceTemplate) {
    this.#channel = channel;
    this.#template = template;
    this.#shared = new SharedGlobals(template.program.layout, template.setup.globals);
  }

  run(): void {
    const { inbox } = this.#channel;
    for (;;) {
      while (this.#queued.length > 0) {
        const batch = this.#queued;
        this.#queued = [];
        for (const { command, index, values } of batch) this.#serve(ROOT_FRAME, command, index, values);
      }
      const values = this.#receive();
      if (inbox.frame !== ROOT_FRAME) continue;
      if (inbox.kind === Command.Stop) break;
      this.#serve(ROOT_FRAME, inbox.kind as Command, inbox.index, values);
    }
    this.#spare = this.#guest;
    this.#guest = undefined;
  }

  callImport(func: number, args: readonly unknown[]): unknown[] {
    if (this.#pendingFailure) unwind();
    const channel = this.#channel;
    const { inbox } = channel;
    this.#send(Reply.Import, this.#frame, func, args);
    const frame = channel.outbox.serial;
    for (;;) {
      const values = this.#receive();
      const command = inbox.kind as Command;
      if (inbox.frame === frame) {
        if (command === Command.Answer) return values;
        // The parent holds the real error.
        if (command === Command.Unwind) this.fail(new ActorError('import_failed', 'An import failed'));
        this.#serveNested(frame, command, inbox.index, values);
      } else if (inbox.frame === ROOT_FRAME) {
        // No call between reading and keeping it, since a call could overflow the stack.
        this.#queued[this.#queued.length] = { command, index: inbox.index, values };
      }
    }
  }

  io<Op extends HostIoOp>(op: Op, ...args: Parameters<HostIoOps[Op]>): ReturnType<HostIoOps[Op]> {
    return this.callImport(HOST_IO, [op, ...args]) as ReturnType<HostIoOps[Op]>;
  }

  cleanUp(work: () => void): void {
    const fuelCounter = this.#guest?.fuelCounter;
    const [pendingFailure, fuel] = [this.#pendingFailure, fuelCounter?.value];
    if (pendingFailure?.code === 'exited') return;
    this.#pendingFailure = undefined;
    if (fuelCounter) fuelCounter.value = CLEAN_UP_FUEL;
    try {
      work();
    } finally {
      this.#pendingFailure = pendingFailure;
      if (fuelCounter) fuelCounter.value = fuel;
    }
  }

  fail(error: ActorError): never {
    this.#pendingFailure ??= error;
    return unwind();
  }

  #send(kind: Reply, frame: number, index: number, values: readonly unknown[]): void {
    if (this.#shared.mutable.length > 0 && this.#guest) {
      const changes = this.#shared.changesOf(this.#guest);
      if (changes.length > 0) this.#channel.send(Reply.Globals, frame, 0, changes);
      this.#shared.markSynchronized(changes);
    }
    this.#channel.send(kind, frame, index, values);
  }

  #receive(): unknown[] {
    for (;;) {
      const values = this.#channel.receive();
      if (this.#channel.inbox.kind !== Command.Globals) return values;
      this.#shared.markSynchronized(values, this.#guest);
    }
  }

  #execute(frame: number, command: Command, index: number, values: unknown[]): readonly unknown[] {
    const guest = this.#guest;
    if (!guest || command === Command.Restore) {
      this.#guest = this.#instantiate(...(values as [Capture?, Uint8Array?]));
      return NOTHING;
    }
    if (!guest.fuelCounter || !runsGuest(command)) return execute(guest, command, index, values);
    const budget = values.pop() as number;
    return runWithFuel(guest.fuelCounter, budget, frame !== ROOT_FRAME, () =>
      execute(guest, command, index, values),
    );
  }

  /** The present instance stays as it is unless this succeeds. */
  #instantiate(capture?: Capture, data?: Uint8Array): Guest {
    const used = this.#guest ?? this.#spare;
    this.#spare = undefined;
    const shares = sharesImports(this.#template.program.layout, this.#template.setup, capture);
    const inPlace = capture && used?.sharesImports === shares && fitsInPlace(used, capture);
    const guest = inPlace ? used : new Guest(this.#template, this, this.#shared.values, shares);
    if (capture && data) {
      restore(guest, capture, data);
      for (const builtin of guest.builtins.values()) builtin.restored?.();
    }
    return guest;
  }

  #serveNested(frame: number, command: Command, index: number, values: unknown[]): void {
    const endings: ((() => void) | undefined)[] = [];
    for (const builtin of this.#guest?.builtins.values() ?? []) endings.push(builtin.enterNestedCall?.());
    try {
      this.#serve(frame, command, index, values);
    } finally {
      for (const end of endings) end?.();
    }
  }

  #serve(frame: number, command: Command, index: number, values: unknown[]): void {
    const outer = this.#frame;
    this.#frame = frame;
    let kind: Reply = Reply.Done;
    let results = NOTHING;
    try {
      results = this.#execute(frame, command, index, values);
      if (this.#pendingFailure) unwind();
    } catch (thrown) {
      const outOfFuel = thrown instanceof ActorError && thrown.code === 'out_of_fuel';
      const cause = outOfFuel
        ? thrown
        : (this.#pendingFailure ?? toFailure(thrown, this.#template.program.layout));
      const failure = this.#guest?.growth.explain(cause) ?? cause;
      kind = Reply.Failed;
      results = [
        failure.code,
        failure.message,
        failure.exitCode ?? 0,
        failure instanceof Exhausted ? failure.resource : '',
      ];
      if (frame === ROOT_FRAME)
        for (const builtin of this.#guest?.builtins.values() ?? []) builtin.afterFailure?.();
    } finally {
      this.#frame = outer;
      this.#pendingFailure = undefined;
    }
    // A durable call that has failed is rolled back, so the host must not hear what it did to the globals.
    if (kind === Reply.Failed && frame === ROOT_FRAME && this.#template.setup.deterministic)
      this.#channel.send(kind, frame, 0, results);
    else this.#send(kind, frame, 0, results);
    if (command !== Command.Call) values.forEach(discard);
  }
}
