import { EventEmitter } from 'node:events';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { ActorError, show } from '../protocol/errors.js';
import { Command, type Lease, type Program, ROOT_FRAME, type Wiring } from '../protocol/messages.js';
import { createRings, Inbox, Lane, Outbox } from '../protocol/ring.js';
import type { Setup } from '../protocol/setup.js';
import { checkAddressSpace } from './address-space.js';
import { doorbell, rouse } from './pump.js';

const WORKER = new URL('../worker/main.js', import.meta.url).href;
const DEFAULT_MAX_THREADS = 1024;
/** How long an unused thread stays warm. It holds about 8 MB, and its last guest's garbage. */
const WARM_MS = 3000;

export function maxThreads(): number {
  const setting = process.env.WASM_ACTORS_MAX_THREADS;
  if (!setting) return DEFAULT_MAX_THREADS;
  if (/^[1-9]\d*$/.test(setting)) return Number(setting);
  throw new ActorError(
    'invalid_options',
    `WASM_ACTORS_MAX_THREADS must be a positive integer, but is ${show(setting)}`,
  );
}

/**
 * piscina keeps the process alive while a task runs, and ours always does. It has no option
 * for this, so we reach its own record of the thread. That is why its version is pinned.
 */
function unrefThread(worker: object): void {
  const key = Object.getOwnPropertySymbols(worker).find(
    (symbol) => symbol.description === 'Piscina.kWorkerData',
  );
  (Reflect.get(worker, key as symbol) as { unref(): void }).unref();
}

/** The process has all the threads that it may have. Nothing has run. */
export class NoThread extends ActorError {}

const NO_VALUES: readonly unknown[] = [];

const warm: Thread[] = [];
const starting = new Set<Thread>();
let count = 0;
let lastId = 0;

/**
 * A worker thread, leased to one actor at a time. Each has a pool of its own, with one task that lasts as long as
 * it does: a task for each lease would cost two trips through the event loop.
 */
export class Thread {
  readonly id = ++lastId;
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly #port: MessagePort;
  readonly #pool: Piscina<Wiring, never>;
  readonly #abort = new EventEmitter();
  readonly #exited: Promise<void>;
  readonly #expiry: NodeJS.Timeout;
  readonly #reusable: boolean;
  #last: Lease = {};
  #onDeath: ((cause: unknown) => void) | undefined;
  #fault: unknown;
  #idle = false;
  #ended = false;

  /** A thread with a stack of `stackMb` is made for one lease, and ends with it. */
  static take(stackMb?: number): Thread {
    const thread = warm.at(-1);
    if (thread && stackMb === undefined) {
      warm.pop();
      thread.#idle = false;
      return thread;
    }
    const most = maxThreads();
    if (thread && count >= most) thread.#end();
    if (count >= most) {
      throw new NoThread(
        'limit_exceeded',
        `All ${most} actor threads of this process are in use. Stop an actor, or raise WASM_ACTORS_MAX_THREADS`,
      );
    }
    checkAddressSpace(starting.size + 1);
    return new Thread(stackMb);
  }

  /** Lets the process's first thread start while its module is still being compiled. */
  static prepare(): void {
    try {
      if (count === 0) Thread.take().#rest();
    } catch {
      // The lease will say so.
    }
  }

  private constructor(stackMb: number | undefined) {
    this.#reusable = stackMb === undefined;
    this.#pool = new Piscina({
      filename: WORKER,
      minThreads: 0,
      maxThreads: 1,
      idleTimeout: Infinity,
      recordTiming: false,
      // The parent's loaders and preloads have no business in an actor's thread.
      execArgv: [],
      env: {},
      ...(stackMb !== undefined && { resourceLimits: { stackSizeMb: stackMb } }),
    });
    const { port1, port2 } = new MessageChannel();
    const rings = createRings();
    this.#port = port1;
    this.inbox = new Inbox(rings, Lane.Replies, port1);
    this.outbox = new Outbox(rings, Lane.Commands, port1);
    this.#expiry = setTimeout(() => this.#idle && this.#end(), WARM_MS).unref();
    this.#pool.on('workerCreate', (worker: object) => {
      starting.delete(this);
      // Once piscina has handed it the task. From then on, only pending calls keep the process alive.
      process.nextTick(unrefThread, worker);
    });
    this.#pool.on('workerDestroy', () => this.#end());
    this.#pool.on('error', (error: unknown) => {
      this.#fault ??= error;
      this.#end();
    });
    starting.add(this);
    count++;
    const wiring = { rings, port: port2, doorbell, id: this.id };
    this.#pool.run(wiring, { signal: this.#abort, transferList: [port2] }).catch((error) => {
      this.#end();
      this.#onDeath?.(this.#fault ?? error);
    });
    this.#exited = this.#watchExit();
  }

  /** Begins an incarnation. The worker hears of it with its first command. */
  lease(program: Program, setup: Setup, onDeath: (cause: unknown) => void): void {
    const last = this.#last;
    const same = program === last.program && setup === last.setup;
    const lease: Lease = program === last.program ? { setup } : { program, setup };
    this.#last = { program, setup };
    this.#onDeath = onDeath;
    this.outbox.write(Command.Lease, ROOT_FRAME, 0, same ? NO_VALUES : [lease]);
  }

  /** Ends the incarnation of a worker that owes no reply. There is nothing to wait for, or to wake it for. */
  release(): void {
    this.#onDeath = undefined;
    if (!this.#reusable) this.#end();
    if (this.#ended) return;
    this.outbox.write(Command.Stop, ROOT_FRAME, 0, NO_VALUES);
    this.#rest();
  }

  /** Ends the thread whatever it is doing. Resolves once it is gone. */
  kill(): Promise<void> {
    this.#end();
    return this.#exited;
  }

  #rest(): void {
    this.#idle = true;
    warm.push(this);
    this.#expiry.refresh();
  }

  #watchExit(): Promise<void> {
    const [worker] = this.#pool.threads;
    // Ahead of piscina's listener, after which the task only says that it was aborted.
    worker?.prependListener('error', (error) => {
      this.#fault ??= error;
    });
    return new Promise<void>((resolve) => (worker ? worker.once('exit', () => resolve()) : resolve())).then(
      rouse,
    );
  }

  #end(): void {
    if (this.#ended) return;
    this.#ended = true;
    count--;
    starting.delete(this);
    if (this.#idle) warm.splice(warm.indexOf(this), 1);
    clearTimeout(this.#expiry);
    this.#abort.emit('abort');
    void this.#pool.destroy();
    this.#port.close();
  }
}
