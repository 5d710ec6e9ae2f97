import { ActorError, isTrap } from '../../protocol/errors.js';
import { Command, runsGuest } from '../../protocol/messages.js';
import { ActorHandle } from '../actor.js';
import { type ActorConfig, resolveConfig } from '../config.js';
import { ActorLifecycle, STOPPED } from '../lifecycle.js';
import { compile } from '../module/compile.js';
import { wantsDrain } from '../options.js';
import { PendingCommand } from '../pending-command.js';
import { snapshotCommand } from '../state/snapshots.js';
import { startInstance } from '../state/start-instance.js';
import type { Actor, Exit } from '../types.js';
import { type InitialState, initialStateOf } from './initial-state.js';
import { Member } from './member.js';
import type { ActorSpec } from './types.js';

const HALTED = new ActorError('stopped', 'The actor was stopped by its supervisor, or to be restarted');
const ALLOCATES: readonly Command[] = [Command.Malloc, Command.Free, Command.Store];

class ChildHandle extends ActorHandle {
  readonly #lifecycle: ActorLifecycle;
  readonly #child: Member;

  constructor(lifecycle: ActorLifecycle, child: Member) {
    super(lifecycle);
    this.#lifecycle = lifecycle;
    this.#child = child;
  }

  override async stop(options?: { readonly drain?: boolean }): Promise<void> {
    if (wantsDrain(options)) {
      await this.#lifecycle.drain();
      this.#lifecycle.reopen();
    }
    await this.#child.quit();
  }
}

/** A supervised actor. Its lifecycle and mailbox stay the same while instances are replaced. */
export class Child extends Member {
  readonly handle: Actor;
  readonly #lifecycle: ActorLifecycle;
  readonly #initial: InitialState;
  readonly #restartOnTrap: boolean;
  readonly #checkpointEvery: number;
  #checkpoint: Uint8Array | undefined;
  #calls = 0;
  /** The callbacks that wait for the checkpoint being taken. This is `undefined` when none is being taken. */
  #afterCheckpoint: (() => void)[] | undefined;

  /**
   * Compiles and links a child without starting it. The spec's bytes and state are read before this returns.
   */
  static async prepare(spec: ActorSpec): Promise<Child> {
    const initial = initialStateOf(spec);
    return new Child(spec, initial, await resolveConfig(await compile(spec.source), spec));
  }

  private constructor(spec: ActorSpec, initial: InitialState, config: ActorConfig) {
    super(spec);
    this.#initial = initial;
    this.#restartOnTrap = spec.restartOnTrap ?? false;
    this.#checkpointEvery = spec.checkpointEvery ?? Infinity;
    this.#lifecycle = new ActorLifecycle(config, undefined);
    this.#lifecycle.onDeath = (exit) => {
      if (this.status === 'up') this.exit(exit);
    };
    if (spec.restartOnTrap || spec.checkpointEvery) {
      this.#lifecycle.afterEach((pending, error) => this.#afterCommand(pending, error));
    }
    this.handle = new ChildHandle(this.#lifecycle, this);
  }

  protected async bringUp(signal: AbortSignal, ready: () => void): Promise<void> {
    const { config, callSettings } = this.#lifecycle;
    const snapshot = this.#checkpoint ?? this.#initial.snapshot;
    if (!snapshot) callSettings.cell.state = this.#initial.state();
    const session = await startInstance(config, { ...callSettings, signal }, snapshot);
    if (signal.aborted) return session.end(STOPPED);
    this.#calls = 0;
    this.#lifecycle.adopt(session);
    ready();
  }

  protected bringDown(): Promise<void> {
    const waiting = this.#afterCheckpoint;
    if (!waiting) return this.#lifecycle.pause(HALTED);
    // The checkpoint may finish first, because the calls that it covers are already answered and it runs no
    // guest code.
    return new Promise((resolve) => waiting.push(() => resolve(this.#lifecycle.pause(HALTED))));
  }

  protected close(exit: Exit): Promise<Exit> {
    this.#checkpoint = undefined;
    return this.#lifecycle.end(exit);
  }

  #afterCommand({ prepared }: PendingCommand, error: ActorError | undefined): void {
    if (!runsGuest(prepared.command)) return;
    if (error) {
      if (this.#restartOnTrap && isTrap(error)) this.exit({ reason: error.code, error });
    } else if (!ALLOCATES.includes(prepared.command) && ++this.#calls >= this.#checkpointEvery)
      this.#takeCheckpoint();
  }

  #takeCheckpoint(): void {
    const lifecycle = this.#lifecycle;
    const waiting: (() => void)[] = [];
    this.#calls = 0;
    this.#afterCheckpoint = waiting;
    // This uses a callback, since a promise would resolve only after the next call had begun.
    const pending = new PendingCommand(
      snapshotCommand(lifecycle.config),
      lifecycle.callSettings,
      (outcome) => {
        if (outcome instanceof Promise)
          outcome.catch((error) => lifecycle.alive && this.onCheckpointFailed(error));
        else this.#checkpoint = outcome;
        this.#afterCheckpoint = undefined;
        for (const resume of waiting) resume();
      },
    );
    lifecycle.submitFirst(pending as PendingCommand);
  }
}
