import type { Capture } from '../protocol/capture.js';
import { ActorError } from '../protocol/errors.js';
import { Command, type Program, Reply, ROOT_FRAME, runsGuest } from '../protocol/messages.js';
import { discard } from '../protocol/ring.js';
import { execute } from './commands.js';
import { onBudget } from './fuel.js';
import { Guest, type Host } from './guest.js';
import type { Link } from './link.js';
import { fitsInPlace, restore } from './restore.js';
import { toFailure, unwind } from './traps.js';

const NOTHING: readonly unknown[] = [];

interface Early {
  readonly command: Command;
  readonly index: number;
  readonly values: unknown[];
}

/** Takes commands until told to stop. While the guest is in an import, takes that import's commands. */
export class Loop implements Host {
  readonly #link: Link;
  readonly #program: Program;
  #guest: Guest | undefined;
  /** The frame of the command that is running. */
  #frame = ROOT_FRAME;
  /** Why the running command must fail, whatever the guest makes of the unwinding. */
  #doom: ActorError | undefined;
  /** Mailbox commands that were in the ring ahead of an import's answer. */
  #early: Early[] = [];

  constructor(link: Link, program: Program) {
    this.#link = link;
    this.#program = program;
  }

  run(): void {
    const { inbox } = this.#link;
    for (;;) {
      while (this.#early.length > 0) {
        const batch = this.#early;
        this.#early = [];
        for (const { command, index, values } of batch) this.#serve(ROOT_FRAME, command, index, values);
      }
      const values = this.#link.receive();
      if (inbox.frame !== ROOT_FRAME) continue;
      if (inbox.kind === Command.Stop) return;
      this.#serve(ROOT_FRAME, inbox.kind as Command, inbox.index, values);
    }
  }

  callImport(func: number, args: readonly unknown[]): unknown[] {
    if (this.#doom) unwind();
    const link = this.#link;
    const { inbox } = link;
    link.send(Reply.Import, this.#frame, func, args);
    const frame = link.outbox.serial;
    for (;;) {
      const values = link.receive();
      const command = inbox.kind as Command;
      if (inbox.frame === frame) {
        if (command === Command.Answer) return values;
        // The parent holds the real error.
        if (command === Command.Unwind) this.fail(new ActorError('import_failed', 'An import failed'));
        this.#serve(frame, command, inbox.index, values);
      } else if (inbox.frame === ROOT_FRAME) {
        // No call between reading and keeping it, since a call could overflow the stack.
        this.#early[this.#early.length] = { command, index: inbox.index, values };
      }
    }
  }

  fail(error: ActorError): never {
    this.#doom ??= error;
    return unwind();
  }

  #execute(frame: number, command: Command, index: number, values: unknown[]): readonly unknown[] {
    const guest = this.#guest;
    if (!guest || command === Command.Restore) {
      this.#guest = this.#instantiate(...(values as [Capture?, Uint8Array?]));
      return NOTHING;
    }
    if (!guest.tank || !runsGuest(command)) return execute(guest, command, index, values);
    const budget = values.pop() as number;
    return onBudget(guest.tank, budget, frame !== ROOT_FRAME, () => execute(guest, command, index, values));
  }

  /** The present instance stays as it is unless this succeeds. */
  #instantiate(capture?: Capture, data?: Uint8Array): Guest {
    const inPlace = capture && this.#guest && fitsInPlace(this.#guest, capture);
    const guest = inPlace ? (this.#guest as Guest) : new Guest(this.#program, this);
    if (capture && data) restore(guest, capture, data);
    return guest;
  }

  #serve(frame: number, command: Command, index: number, values: unknown[]): void {
    const outer = this.#frame;
    this.#frame = frame;
    let kind: Reply = Reply.Done;
    let results = NOTHING;
    try {
      results = this.#execute(frame, command, index, values);
      if (this.#doom) unwind();
    } catch (thrown) {
      const spent = thrown instanceof ActorError && thrown.code === 'out_of_fuel';
      const { code, message } = spent ? thrown : (this.#doom ?? toFailure(thrown, this.#program.layout));
      kind = Reply.Failed;
      results = [code, message];
    } finally {
      this.#frame = outer;
      this.#doom = undefined;
    }
    this.#link.send(kind, frame, 0, results);
    if (command !== Command.Call) values.forEach(discard);
  }
}
