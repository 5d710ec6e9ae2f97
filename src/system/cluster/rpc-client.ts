import { ActorError } from '../../protocol/errors.js';
import { clearInterval, clearTimeout, setInterval, setTimeout } from '../../protocol/timers.js';
import { onAbort } from '../../supervisor/signals.js';
import { unpackOutcome } from '../api/wire.js';
import { Fenced } from '../store/store.js';
import type { Members } from './members.js';
import type { Claim } from './owners.js';
import type { MessageBody, NodeMessage, NodeTransport } from './transport.js';

const CHECK_MS = 250;
/** Past the lease: a node that is alive by NATS's account, and yet never answers. */
const SILENCE_MS = 4000;

/** The node is gone or has lost the operation, which may or may not have run. */
export class ReplyLost extends Fenced {}

interface Attempt {
  readonly node: string;
  readonly name: string;
  readonly resolve: (answer: unknown) => void;
  readonly reject: (error: unknown) => void;
  readonly unlisten: (() => void) | undefined;
  checks: number;
}

/** The asking side: sends operations to other nodes, and sees to it that each attempt ends. */
export class RpcClient {
  readonly #transport: NodeTransport;
  readonly #members: Members;
  readonly #attempts = new Map<number, Attempt>();
  /** Checks since a node was last heard. Counted, not timed, as this process may be the one that froze. */
  readonly #silence = new Map<string, number>();
  readonly #checkingMembership = new Set<string>();
  readonly #timer = setInterval(() => this.#check(), CHECK_MS).unref();
  #lastId = 0;
  #closed: ActorError | undefined;

  constructor(transport: NodeTransport, members: Members) {
    this.#transport = transport;
    this.#members = members;
  }

  ask(
    { node, revision }: Claim,
    name: string,
    body: MessageBody,
    signal: AbortSignal | undefined,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      const id = ++this.#lastId;
      // The owner's verdict is awaited, since only it knows whether the call was committed first.
      const unlisten = signal && onAbort(signal, () => this.#transport.send(node, ['abort', id]));
      this.#attempts.set(id, { node, name, resolve, reject, unlisten, checks: 0 });
      this.#transport.send(node, ['ask', id, name, revision, signal !== undefined, body]);
      if (signal?.aborted) this.#transport.send(node, ['abort', id]);
    });
  }

  /** What a node says of its actors, or nothing if it is slow to. */
  listAwake(node: string, timeoutMs: number): Promise<unknown> {
    return new Promise((resolve) => {
      const id = ++this.#lastId;
      const timer = setTimeout(() => this.#take(id)?.resolve([]), timeoutMs);
      this.#attempts.set(id, {
        node,
        name: '',
        resolve,
        reject: () => resolve([]),
        unlisten: () => clearTimeout(timer),
        checks: 0,
      });
      this.#transport.send(node, ['census', id]);
    });
  }

  receive(from: string, message: NodeMessage): void {
    this.#silence.delete(from);
    if (message[0] === 'unknown') {
      for (const id of message[1]) this.#fail(id, ({ name }) => new ReplyLost(name));
    } else if (message[0] === 'moved') this.#fail(message[1], ({ name }) => new Fenced(name));
    else if (message[0] === 'answer') {
      const [, id, body] = message;
      const attempt = this.#take(id);
      if (attempt) void this.#deliver(attempt, body);
    }
  }

  close(error: ActorError): void {
    this.#closed = error;
    clearInterval(this.#timer);
    for (const id of this.#attempts.keys()) this.#fail(id, () => error);
  }

  async #deliver({ name, resolve, reject }: Attempt, body: MessageBody): Promise<void> {
    try {
      const bytes = Array.isArray(body) ? await this.#transport.unwrap(body).catch(() => undefined) : body;
      this.#transport.discard(body);
      if (!bytes) throw new ReplyLost(name);
      resolve(unpackOutcome(bytes));
    } catch (error) {
      reject(error);
    }
  }

  #take(id: number): Attempt | undefined {
    const attempt = this.#attempts.get(id);
    this.#attempts.delete(id);
    attempt?.unlisten?.();
    return attempt;
  }

  #fail(id: number, why: (attempt: Attempt) => ActorError): void {
    const attempt = this.#take(id);
    attempt?.reject(why(attempt));
  }

  #failAll(node: string, why: (attempt: Attempt) => ActorError): void {
    this.#silence.delete(node);
    for (const [id, attempt] of this.#attempts) if (attempt.node === node) this.#fail(id, why);
  }

  /** A slow call looks just like a lost message or a frozen node, so the node is asked, and NATS about the node. */
  #check(): void {
    const overdue = new Map<string, number[]>();
    for (const [id, attempt] of this.#attempts) {
      if (attempt.checks++ === 0) continue;
      const ids = overdue.get(attempt.node) ?? [];
      overdue.set(attempt.node, ids);
      // The oldest few are enough, and keep the probe within a message.
      if (ids.length < 1000) ids.push(id);
    }
    for (const node of this.#silence.keys()) if (!overdue.has(node)) this.#silence.delete(node);
    for (const [node, ids] of overdue) {
      const checks = (this.#silence.get(node) ?? 0) + 1;
      this.#silence.set(node, checks);
      this.#transport.send(node, ['probe', ids]);
      if (checks * CHECK_MS > this.#members.leaseMs + SILENCE_MS)
        this.#failAll(node, () => unknownOutcome(`The node ${node} does not answer`));
      else if (checks > 1) void this.#checkMembership(node);
    }
  }

  async #checkMembership(node: string): Promise<void> {
    if (this.#checkingMembership.has(node)) return;
    this.#checkingMembership.add(node);
    const silent = (checks: number) => (this.#silence.get(node) ?? 0) > checks;
    try {
      if (!(await this.#members.find(node)) && silent(1))
        this.#failAll(node, ({ name }) => new ReplyLost(name));
    } catch (error) {
      if (silent(4)) this.#failAll(node, () => unknownOutcome((error as ActorError).message));
    }
    this.#checkingMembership.delete(node);
  }
}

const UNKNOWN_OUTCOME = '. The call may or may not have run: one with a key is safe to make again';

export const unknownOutcome = (why: string): ActorError =>
  new ActorError('unavailable', why.endsWith(UNKNOWN_OUTCOME) ? why : why + UNKNOWN_OUTCOME);
