import { EventEmitter } from 'node:events';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { ActorError, show } from '../protocol/errors.js';
import type { Lease, Program } from '../protocol/messages.js';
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
 * piscina keeps the process alive while a task runs, and an idle actor is a running task. It has no option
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

const warm: Thread[] = [];
const starting = new Set<Thread>();
let count = 0;

/**
 * A worker thread, leased to one actor at a time. Each has a pool of its own: a shared pool walks all its
 * threads for every task, and does not say which thread a task will get.
 */
export class Thread {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly #port: MessagePort;
  readonly #pool: Piscina<Lease, void>;
  readonly #abort = new EventEmitter();
  readonly #expiry = setTimeout(() => this.#idle && this.#end(), WARM_MS).unref();
  #wiring: Lease['wiring'];
  #program: Program | undefined;
  #worker: object | undefined;
  #exited: Promise<void> = Promise.resolve();
  #fault: unknown;
  #idle = false;
  #ended = false;

  static take(): Thread {
    const thread = warm.pop();
    if (thread) {
      thread.#idle = false;
      return thread;
    }
    const most = maxThreads();
    if (count >= most) {
      throw new NoThread(
        'limit_exceeded',
        `All ${most} actor threads of this process are in use. Stop an actor, or raise WASM_ACTORS_MAX_THREADS`,
      );
    }
    checkAddressSpace(starting.size + 1);
    return new Thread();
  }

  private constructor() {
    try {
      this.#pool = new Piscina({
        filename: WORKER,
        minThreads: 0,
        maxThreads: 1,
        idleTimeout: Infinity,
        recordTiming: false,
        // The parent's loaders and preloads have no business in an actor's thread.
        execArgv: [],
        env: {},
      });
    } catch (error) {
      clearTimeout(this.#expiry);
      throw error;
    }
    const { port1, port2 } = new MessageChannel();
    const rings = createRings();
    this.#port = port1;
    this.inbox = new Inbox(rings, Lane.Replies, port1);
    this.outbox = new Outbox(rings, Lane.Commands, port1);
    this.#wiring = { rings, port: port2, doorbell };
    this.#pool.on('workerCreate', (worker: object) => {
      this.#worker = worker;
      starting.delete(this);
    });
    this.#pool.on('workerDestroy', () => this.#end());
    this.#pool.on('error', (error: unknown) => {
      this.#fault ??= error;
      this.#end();
    });
    starting.add(this);
    count++;
  }

  /** Runs one incarnation. Resolves when the thread is warm again; rejects if it died or was killed. */
  async lease(program: Program, setup: Setup): Promise<void> {
    const wiring = this.#wiring;
    const lease = { wiring, setup, program: program === this.#program ? undefined : program };
    this.#wiring = undefined;
    this.#program = program;
    try {
      const task = this.#pool.run(lease, { signal: this.#abort, transferList: wiring ? [wiring.port] : [] });
      if (wiring) this.#exited = this.#watchExit();
      await task;
    } catch (error) {
      this.#end();
      throw this.#fault ?? error;
    }
    if (this.#ended) return;
    this.#idle = true;
    warm.push(this);
    this.#expiry.refresh();
  }

  /** From here on, only pending calls keep the process alive. */
  unref(): void {
    if (this.#worker) unrefThread(this.#worker);
  }

  /** Ends the thread whatever it is doing. Resolves once it is gone. */
  kill(): Promise<void> {
    this.#end();
    return this.#exited;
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
