import { performance } from 'node:perf_hooks';
import { ActorError, show } from '../../protocol/errors.js';
import { sleep } from '../../protocol/timers.js';
import { aborted } from '../../supervisor/mailbox.js';
import { asActorError } from '../../supervisor/pending-command.js';
import { packOperation, withModuleBytes } from '../api/wire.js';
import { createsActor, type Operation } from '../operation.js';
import type { PendingOperation } from '../scheduler/operation-queue.js';
import { Fenced } from '../store/store.js';
import type { Claim, Owners } from './owners.js';
import { ReplyLost, type RpcClient, unknownOutcome } from './rpc-client.js';
import type { MessageBody, NodeTransport } from './transport.js';

/** How long an operation goes on looking for an owner that takes it. */
const MAX_REROUTE_MS = 30_000;
const RETRY_PAUSE_MS = 25;
/** These can meet a repeat before the actor has looked for its first answer. */
const INCONCLUSIVE_CODES = ['unavailable', 'mailbox_full', 'aborted', 'would_deadlock', 'stopped'];

export interface OutboundQueueDeps {
  readonly nodeId: string;
  readonly owners: Owners;
  readonly transport: NodeTransport;
  readonly rpcClient: RpcClient;
  performHere(operation: Operation): Promise<unknown>;
  onEmpty(name: string): void;
}

interface RoutedOperation {
  readonly pending: PendingOperation;
  readonly serial: number;
  /** With its ticket, once it has been to another node. */
  operation: Operation;
  body: MessageBody | undefined;
  /** Whether an attempt may have run without its answer coming back. */
  mayHaveRun: boolean;
  reroutingSince: number;
}

/**
 * This node's operations on one actor, in order, on their way to its owner. When one is turned away, the others
 * come back first, and then all are sent again in the order that they were made.
 */
export class OutboundQueue {
  readonly #deps: OutboundQueueDeps;
  readonly #name: string;
  /** Those that are not settled, by serial. */
  readonly #serials = new Set<number>();
  #waiting: RoutedOperation[] = [];
  #floor: number;
  #nextSerial: number;
  #inFlight = 0;
  #claim: Claim | undefined;
  #busy = false;
  #misses = 0;

  /** `firstSerial` is above all that an earlier lane of this actor has used. */
  constructor(deps: OutboundQueueDeps, name: string, firstSerial: number) {
    this.#deps = deps;
    this.#name = name;
    this.#floor = this.#nextSerial = firstSerial;
    this.#claim = deps.owners.cached(name);
  }

  get size(): number {
    return this.#serials.size;
  }

  add(pending: PendingOperation): void {
    const serial = this.#nextSerial++;
    this.#serials.add(serial);
    this.#waiting.push({
      pending,
      serial,
      operation: pending.operation,
      body: undefined,
      mayHaveRun: false,
      reroutingSince: 0,
    });
    this.#advance();
  }

  #advance(): void {
    if (this.#busy || this.#waiting.length === 0 || (!this.#claim && this.#inFlight > 0)) return;
    this.#busy = true;
    void (this.#claim ? this.#sendAll(this.#claim) : this.#findOwner());
  }

  async #findOwner(): Promise<void> {
    if (this.#misses++ > 1) await sleep(RETRY_PAUSE_MS);
    const asked = this.#waiting.length;
    const creating = this.#waiting.some(({ operation }) => createsActor(operation));
    try {
      this.#claim = await this.#deps.owners.resolve(this.#name, creating);
    } catch (error) {
      for (const routed of this.#waiting.splice(0, asked)) this.#fail(routed, asActorError(error));
    }
    this.#waiting.sort((a, b) => a.serial - b.serial);
    this.#busy = false;
    this.#advance();
  }

  async #sendAll(claim: Claim): Promise<void> {
    const { nodeId, rpcClient, performHere } = this.#deps;
    for (const routed of this.#waiting.splice(0)) {
      const { pending } = routed;
      try {
        const { signal } = pending.operation;
        if (signal?.aborted) throw aborted(signal);
        const packing = claim.node !== nodeId && !routed.body && this.#pack(routed);
        if (packing) await packing;
        if (this.#claim !== claim) this.#waiting.push(routed);
        else if (claim.node === nodeId)
          this.#track(
            routed,
            pending.inScope(() => performHere(routed.operation)),
          );
        else this.#track(routed, rpcClient.ask(claim, this.#name, routed.body as MessageBody, signal));
      } catch (error) {
        this.#fail(routed, asActorError(error));
      }
    }
    this.#busy = false;
    this.#advance();
  }

  /** Gives a promise only if it cannot be done at once. */
  #pack(routed: RoutedOperation): Promise<void> | undefined {
    const { nodeId: sender, transport } = this.#deps;
    const { pending, serial } = routed;
    const own = { sender, serial, floor: this.#floor };
    routed.operation = {
      ...pending.operation,
      ticket: pending.operation.ticket ?? own,
      fromHandler: pending.fromHandler,
    };
    const keep = (body: MessageBody) => {
      routed.body = body;
    };
    const wrap = (operation: Operation) => transport.wrap(packOperation(operation));
    const body =
      pending.operation.method === 'spawn'
        ? withModuleBytes(routed.operation).then<MessageBody>(wrap)
        : wrap(routed.operation);
    if (body instanceof Promise) return body.then(keep);
    keep(body);
    return undefined;
  }

  #track(routed: RoutedOperation, attempt: Promise<unknown>): void {
    const sentAt = performance.now();
    this.#inFlight++;
    attempt.then(
      (answer) => {
        this.#inFlight--;
        this.#misses = 0;
        routed.pending.resolve(answer);
        this.#forget(routed);
      },
      (error) => {
        this.#inFlight--;
        if (error instanceof Fenced) this.#reroute(routed, error, sentAt);
        else this.#fail(routed, asActorError(error));
      },
    );
  }

  #reroute(routed: RoutedOperation, error: Fenced, sentAt: number): void {
    this.#claim = undefined;
    routed.mayHaveRun ||= error instanceof ReplyLost;
    // The time that it waited in an owner's mailbox was not spent looking for one.
    if (routed.reroutingSince && !(error instanceof ReplyLost))
      routed.reroutingSince += performance.now() - sentAt;
    routed.reroutingSince ||= performance.now();
    if (performance.now() - routed.reroutingSince < MAX_REROUTE_MS) {
      this.#waiting.push(routed);
      this.#advance();
    } else this.#fail(routed, new ActorError('unavailable', `No node takes the actor ${show(this.#name)}`));
  }

  /** Without an owner's verdict, nothing rules out that an earlier attempt ran. */
  #fail(routed: RoutedOperation, error: ActorError): void {
    const { pending, mayHaveRun } = routed;
    if (mayHaveRun && pending.operation.method === 'remove' && error.code === 'not_found')
      pending.resolve(undefined);
    else
      pending.reject(
        mayHaveRun && INCONCLUSIVE_CODES.includes(error.code) ? unknownOutcome(error.message) : error,
      );
    this.#forget(routed);
  }

  #forget({ serial, body }: RoutedOperation): void {
    this.#deps.transport.discard(body);
    this.#serials.delete(serial);
    if (this.#serials.size === 0) this.#deps.onEmpty(this.#name);
    else while (!this.#serials.has(this.#floor)) this.#floor++;
    this.#advance();
  }
}
