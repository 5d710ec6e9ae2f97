import type { AsyncResource } from 'node:async_hooks';
import { ActorError, type ErrorCode, Exhausted, messageOf } from '../protocol/errors.js';
import { Command, Reply, ROOT_FRAME, runsGuest } from '../protocol/messages.js';
import type { Inbox, Outbox } from '../protocol/ring.js';
import type { Blueprint } from './blueprint.js';
import { Frame } from './frame.js';
import type { Consumer, Mailbox } from './mailbox.js';
import { Favour, hold, letGo, type Source, unwatch, watch } from './pump.js';
import type { Request } from './request.js';
import { askFailed } from './routes.js';
import { Surroundings } from './surroundings.js';
import { Thread } from './threads.js';

const NO_VALUES: readonly unknown[] = [];
/** Bounds one actor's share of a sweep, so that the others and the event loop get their turn. */
const REPLIES_PER_SWEEP = 256;

const isMetered = ({ terms, order }: Request): boolean =>
  terms.fuel !== undefined && runsGuest(order.command);

function threadFailure(cause: unknown): ActorError {
  const code = (cause as NodeJS.ErrnoException | undefined)?.code;
  return code === 'ERR_WORKER_INIT_FAILED'
    ? new ActorError('limit_exceeded', `The system refused another thread: ${messageOf(cause)}`, { cause })
    : new ActorError('crashed', `The actor's thread died: ${messageOf(cause)}`, { cause });
}

/** One instance on one leased thread: sends it a mailbox's requests, and answers its imports. */
export class Incarnation implements Source, Consumer {
  watchedAt = -1;
  readonly favour = new Favour();
  /** Whether a handler is on the stack right now. */
  inHandler = false;
  /** The innermost open import. */
  frame: Frame | undefined = undefined;
  /** Called once if it ends by anything but `end`, after the running request has failed. */
  onDeath: ((error: ActorError) => void) | undefined = undefined;
  readonly thread: Thread;
  readonly #blueprint: Blueprint;
  readonly #surroundings: Surroundings;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  #mailbox: Mailbox;
  #ended: Promise<void> | undefined = undefined;

  constructor(blueprint: Blueprint, mailbox: Mailbox) {
    this.#surroundings = new Surroundings(blueprint);
    this.thread = Thread.take(blueprint.stackMb);
    this.#blueprint = blueprint;
    this.#outbox = this.thread.outbox;
    this.#inbox = this.thread.inbox;
    this.thread.lease(blueprint.program, this.#surroundings.setup, (cause) => {
      this.catchUp();
      this.interrupt(threadFailure(cause));
    });
    this.#mailbox = mailbox;
    this.serve(mailbox);
  }

  /** Turns to another mailbox. Nothing of the present one may be running. */
  serve(mailbox: Mailbox): void {
    this.#mailbox.consumer = undefined;
    this.#mailbox = mailbox;
    mailbox.consumer = this;
    this.flush();
  }

  flush(): void {
    if (this.#ended) return;
    const { frame } = this;
    const { serial } = this.#outbox;
    if (frame) {
      // One at a time: the ring keeps room for just one message beyond the mailbox's.
      const request = frame.mailbox?.takeUnsent(false);
      if (request) this.#send(frame.id, request);
      else if (frame.outcome && !frame.mailbox?.first) this.#resume(frame, frame.outcome);
    }
    while (!frame && this.#outbox.hasSpareRoom) {
      // The host's globals are read when a call is sent, which must then be when it starts.
      const request = this.#mailbox.takeUnsent(!this.#surroundings.globals);
      if (!request) break;
      this.#send(ROOT_FRAME, request);
    }
    if (this.#outbox.serial !== serial) this.#outbox.wake();
  }

  hasMessage(): boolean {
    return this.#inbox.hasMessage();
  }

  receive(): boolean {
    const inbox = this.#inbox;
    let settled = false;
    try {
      for (let n = 0; n < REPLIES_PER_SWEEP; n++) {
        const values = inbox.read();
        if (inbox.frame !== (this.frame?.id ?? ROOT_FRAME)) {
          this.#abandonTo(inbox.frame, new Exhausted('stack', 'The guest trapped: stack overflow'));
          settled = true;
        }
        const mailbox = this.frame?.mailbox ?? this.#mailbox;
        if (inbox.kind === Reply.Import) {
          // Nothing follows an import until it is answered, and the pump must get to look at the clock.
          if (this.#answer(mailbox.first as Request, inbox.index, values)) settled = true;
          break;
        }
        if (inbox.kind === Reply.Globals) {
          this.#surroundings.takeGlobals(values, mailbox.first);
        } else {
          settled = true;
          this.#settle(mailbox, inbox.kind, values);
        }
        if (this.#ended || !inbox.hasMessage()) break;
      }
      if (!settled) return false;
      if (!(this.frame ? this.frame.mailbox?.running : this.#mailbox.running)) unwatch(this);
      this.flush();
    } catch (cause) {
      this.interrupt(new ActorError('crashed', `The actor's channel broke: ${messageOf(cause)}`, { cause }));
    }
    return true;
  }

  catchUp(): void {
    // Stops at an import: answering them all could go on for ever.
    while (!this.#ended && this.hasMessage()) {
      this.receive();
      if (this.#inbox.kind === Reply.Import) return;
    }
  }

  interrupt(error: ActorError): void {
    if (this.#ended) return;
    void this.end(error);
    this.onDeath?.(error);
  }

  /** Fails the running request with `error`. Resolves when the thread is warm again, or gone. */
  end(error: ActorError): Promise<void> {
    if (this.#ended) return this.#ended;
    unwatch(this);
    if (this.#mailbox.running) {
      hold();
      this.#ended = this.thread.kill().then(letGo);
    } else {
      this.thread.release();
      this.#ended = Promise.resolve();
    }
    this.#surroundings.release();
    this.#abandonTo(ROOT_FRAME, error);
    this.#mailbox.detach(error);
    return this.#ended;
  }

  #send(frame: number, request: Request): void {
    const { command, index, values } = request.order;
    this.#shareGlobals(frame, request);
    request.terms.tape?.sent(request);
    this.#write(command, frame, index, isMetered(request) ? [...values, request.terms.fuel] : values);
  }

  #write(command: Command, frame: number, index: number, values: readonly unknown[]): void {
    this.#outbox.write(command, frame, index, values);
    watch(this);
  }

  #shareGlobals(frame: number, request: Request): void {
    if (!this.#surroundings.globals) return;
    const changes = this.#surroundings.giveGlobals(request);
    if (changes.length > 0) this.#outbox.write(Command.Globals, frame, 0, changes);
  }

  #settle(mailbox: Mailbox, kind: number, values: unknown[]): void {
    const request = mailbox.first as Request;
    let error = request.failure;
    if (kind === Reply.Failed) {
      const [code, message, exitCode, resource] = values as [
        ErrorCode,
        string,
        number,
        Exhausted['resource'] | '',
      ];
      if (code === 'exited') {
        this.#exit(new ActorError(code, message, { exitCode }));
        return;
      }
      if (!error || code === 'out_of_fuel')
        error = resource ? new Exhausted(resource, message) : new ActorError(code, message);
    } else if (request.order.command === Command.Restore) this.#surroundings.release();
    mailbox.shift();
    const fuelUsed = !error && isMetered(request) ? (values.pop() as number) : undefined;
    request.terms.tape?.replied(request, values, error);
    if (error) request.fail(error);
    else request.succeed(values, fuelUsed);
    mailbox.onSettled?.(request, error);
  }

  #exit(error: ActorError): void {
    // With nothing else under way, the worker is idle and its thread can stay warm.
    if (!this.frame && this.#mailbox.size === 1) this.#mailbox.shift().fail(error);
    this.interrupt(error);
  }

  #abandonTo(id: number, error: ActorError): void {
    while (this.frame && this.frame.id !== id) {
      const { frame } = this;
      this.frame = frame.outer;
      frame.abandon(error);
    }
  }

  /** Runs the handler, and says whether it goes on in a promise. */
  #answer(caller: Request, func: number, args: unknown[]): boolean {
    const own = this.#surroundings.routeOf(func);
    const route = caller.terms.tape?.opened(own, func, args) ?? own;
    const frame = new Frame(this.#inbox.serial, this.frame, route, caller, this.#blueprint, this);
    this.frame = frame;
    let outcome: readonly unknown[] | ActorError;
    this.inHandler = true;
    try {
      const answer = (caller.origin as AsyncResource).runInAsyncScope(route.ask, route, frame, args);
      if (typeof (answer as PromiseLike<unknown> | undefined)?.then === 'function') {
        this.#awaitAnswer(frame, answer);
        return true;
      }
      outcome = frame.outcome ?? route.accept(answer, caller.terms.cell);
    } catch (thrown) {
      outcome = askFailed(route, thrown);
    } finally {
      this.inHandler = false;
    }
    this.#conclude(frame, outcome);
    return this.#ended !== undefined;
  }

  #awaitAnswer(frame: Frame, answer: unknown): void {
    const { route, caller } = frame;
    const onAnswer = (given: unknown) => {
      try {
        // A call that has failed meanwhile must not change the state any more.
        if (!frame.outcome) this.#conclude(frame, route.accept(given, caller.terms.cell));
      } catch (thrown) {
        onError(thrown);
      }
    };
    const onError = (thrown: unknown) => this.#conclude(frame, askFailed(route, thrown));
    Promise.resolve(answer).then(onAnswer, onError);
  }

  #conclude(frame: Frame, outcome: readonly unknown[] | ActorError): void {
    if (frame.outcome) return;
    frame.outcome = outcome;
    // A slow synchronous handler keeps the timer from firing.
    if (!this.#mailbox.enforceDeadline()) this.flush();
  }

  #resume(frame: Frame, outcome: readonly unknown[] | ActorError): void {
    this.frame = frame.outer;
    frame.mailbox?.stopClock();
    this.#shareGlobals(frame.id, frame.caller);
    const values = Array.isArray(outcome) && !frame.caller.failure ? outcome : undefined;
    frame.caller.terms.tape?.resumed(frame.route, values);
    if (values) this.#write(Command.Answer, frame.id, 0, values);
    else {
      frame.caller.failure ??= outcome as ActorError;
      this.#write(Command.Unwind, frame.id, 0, NO_VALUES);
    }
  }
}
