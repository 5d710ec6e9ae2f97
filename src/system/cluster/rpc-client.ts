import { ActorError } from '../../protocol/errors.js';
import { clearInterval, clearTimeout, setInterval, setTimeout } from '../../protocol/timers.js';
import { onAbort } from '../../supervisor/signals.js';
import { unpackOutcome } from '../api/wire.js';
import { Fenced } from '../store/store.js';
import type { Members } from './members.js';
import type { Claim } from './owners.js';
import type { MessageBody, NodeMessage, NodeTransport } from './transport.js';

const CHECK_MS = 250;
/**
 * How long past its lease a node may stay silent while NATS still lists it as alive. Its attempts then fail.
 */
const SILENCE_MS = 4000;

/** The other node is gone or has lost the operation, so the operation may or may not have run. */
export class ReplyLost extends Fenced {}

/** One message to another node that has not been answered yet. */
interface Attempt {
  readonly node: string;
  readonly name: string;
  readonly resolve: (answer: unknown) => void;
  readonly reject: (error: unknown) => void;
  readonly unlisten: (() => void) | undefined;
  /** How many of the periodic checks this attempt has waited through. */
  checks: number;
}

/**
 * Sends operations to other nodes, where an `RpcServer` runs them. It makes sure that every attempt settles,
 * even if messages are lost or the other node dies.
 */
export class RpcClient {
  readonly #transport: NodeTransport;
  readonly #members: Members;
  readonly #attempts = new Map<number, Attempt>();
  /**
   * For each node, the number of checks since it last sent anything. Silence is counted in checks and not
   * timed, because this process may be the one that froze.
   */
  readonly #silence = new Map<string, number>();
  readonly #checkingMembership = new Set<string>();
  readonly #timer = setInterval(() => this.#check(), CHECK_MS).unref();
  #lastId = 0;
  #closed: ActorError | undefined;

  constructor(transport: NodeTransport, members: Members) {
    this.#transport = transport;
    this.#members = members;
  }

  /**
   * Sends a packed operation to the node that has the claim. Rejects with `Fenced` if it must be routed
   * again.
   */
  ask(
    { node, revision }: Claim,
    name: string,
    body: MessageBody,
    signal: AbortSignal | undefined,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      const id = ++this.#lastId;
      // An abort is only passed on. The owner still answers, since only it knows whether the call was
      // committed first.
      const unlisten = signal && onAbort(signal, () => this.#transport.send(node, ['abort', id]));
      this.#attempts.set(id, { node, name, resolve, reject, unlisten, checks: 0 });
      this.#transport.send(node, ['ask', id, name, revision, signal !== undefined, body]);
      if (signal?.aborted) this.#transport.send(node, ['abort', id]);
    });
  }

  /**
   * Asks a node which actors are awake on it. Resolves to an empty list if the node does not answer in time.
   */
  listAwake(node: string, timeoutMs: number): Promise<unknown> {
    return this.#askOrGiveUp(node, (id) => ['census', id], timeoutMs);
  }

  /** Asks a node to load an actor's checkpoint. That only saves time, so this resolves whatever happens. */
  async preload(node: string, name: string, timeoutMs: number): Promise<void> {
    await this.#askOrGiveUp(node, (id) => ['preload', id, name], timeoutMs);
  }

  /** Resolves to the node's answer, or to an empty list if that fails or does not come in time. */
  #askOrGiveUp(node: string, message: (id: number) => NodeMessage, timeoutMs: number): Promise<unknown> {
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
      this.#transport.send(node, message(id));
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

  /** Fetches an answer's body if it is stored elsewhere, and settles the attempt with it. */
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

  /**
   * Follows up on overdue attempts. A slow call looks just like a lost message or a frozen node, so this asks
   * the node whether it still has the attempts, and asks NATS whether the node is alive.
   */
  #check(): void {
    const overdue = new Map<string, number[]>();
    for (const [id, attempt] of this.#attempts) {
      if (attempt.checks++ === 0) continue;
      const ids = overdue.get(attempt.node) ?? [];
      overdue.set(attempt.node, ids);
      // The oldest attempts are enough to ask about, and keep the probe within one NATS message.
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

  /** Fails a silent node's attempts if NATS no longer lists the node, or if NATS cannot be reached either. */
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

/** The error for an operation that may or may not have run. */
export const unknownOutcome = (why: string): ActorError =>
  new ActorError('unavailable', why.endsWith(UNKNOWN_OUTCOME) ? why : why + UNKNOWN_OUTCOME);
