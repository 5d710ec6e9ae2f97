import { noop } from '../../io/prepared-command.js';
import { ActorError } from '../../protocol/errors.js';
import type { Actor, Exit } from '../types.js';
import type { MemberSpec, Restart, Tree } from './types.js';

/**
 * An actor or a tree that a supervisor starts and stops. A member goes up and down any number of times, and
 * ends once.
 */
export abstract class Member {
  readonly id: string;
  readonly restart: Restart;
  abstract readonly handle: Actor | Tree;
  /** A member that is starting is still down. */
  status: 'down' | 'up' | 'ended' = 'down';
  hasRun = false;
  /** Resolves when no start is under way, and the threads that the member gave up are gone. */
  settled: Promise<unknown> = Promise.resolve();
  readonly closed: Promise<Exit>;
  /** Called when the member goes down by itself. Without a supervisor, that ends the member. */
  onExit = (exit: Exit): void => void this.end(exit);
  onCheckpointFailed: (error: ActorError) => void = noop;
  #attempt: AbortController | undefined;
  #exit: Exit | undefined;
  #resolveClosed: (exit: Promise<Exit>) => void = noop;

  constructor({ id, restart = 'permanent' }: MemberSpec) {
    this.id = id;
    this.restart = restart;
    this.closed = new Promise((resolve) => {
      this.#resolveClosed = resolve;
    });
  }

  /**
   * Starts the member, and calls `ready` synchronously once it is up. `signal` aborts when the member is
   * halted, then or later.
   */
  protected abstract bringUp(signal: AbortSignal, ready: () => void): Promise<void>;
  /** Stops the member. No further call may start once this has been called. */
  protected abstract bringDown(): Promise<unknown>;
  protected abstract close(exit: Exit): Promise<unknown>;

  /**
   * Starts the member, and rejects if that fails. If the member is halted meanwhile, this resolves and the
   * member stays down.
   */
  async start(onUp: () => void): Promise<void> {
    if (this.status === 'ended') return;
    this.#attempt = new AbortController();
    const { signal } = this.#attempt;
    const ready = () => {
      this.status = 'up';
      this.hasRun = true;
      onUp();
    };
    const starting = this.settled.then(() => (signal.aborted ? undefined : this.bringUp(signal, ready)));
    this.settled = starting.catch(noop);
    try {
      await starting;
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }

  /** Starts the member for the first time, with no retry. Afterwards the member is up or has ended. */
  async launch(onUp: () => void = noop): Promise<void> {
    try {
      await this.start(onUp);
      if (!this.hasRun) throw this.#exit?.error ?? new ActorError('stopped', 'The tree was stopped');
    } catch (error) {
      await this.end({ reason: 'stopped' });
      throw error;
    }
  }

  /** Takes the member down, or cancels its start. Waiting calls are kept. */
  halt(): void {
    if (this.status === 'ended') return;
    this.status = 'down';
    this.#attempt?.abort();
    this.settled = Promise.all([this.settled, this.bringDown()]).then(noop);
  }

  /** Makes the member exit normally, as `stop` on its handle asks. */
  async quit(): Promise<void> {
    const restarting = this.status === 'down' && this.restart === 'permanent';
    if (restarting) return;
    if (this.status !== 'ended') this.exit({ reason: 'stopped' });
    await (this.#exit ? this.closed : this.settled);
  }

  end(exit: Exit): Promise<Exit> {
    if (this.status === 'ended') return this.closed;
    this.halt();
    this.status = 'ended';
    this.#exit = exit;
    this.#resolveClosed(Promise.all([this.close(exit), this.settled]).then(() => exit));
    return this.closed;
  }

  protected exit(exit: Exit): void {
    this.halt();
    this.onExit(exit);
  }
}
