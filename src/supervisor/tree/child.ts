import { ActorError } from '../../protocol/errors.js';
import { Command, runsGuest } from '../../protocol/messages.js';
import { ActorHandle } from '../actor.js';
import { type Blueprint, draw } from '../blueprint.js';
import { boot } from '../boot.js';
import { compile } from '../compile.js';
import { Life, STOPPED } from '../life.js';
import { wantsDrain } from '../options.js';
import { Request } from '../request.js';
import { snapshotOrder } from '../snapshots.js';
import type { Actor, Exit } from '../types.js';
import { Member } from './member.js';
import { type Origin, originOf } from './origin.js';
import type { ActorSpec } from './types.js';

const HALTED = new ActorError('stopped', 'The actor was stopped by its supervisor, or to be restarted');
const ALLOCATES: readonly Command[] = [Command.Malloc, Command.Free, Command.Store];

const isTrap = ({ code }: ActorError): boolean => code === 'wasm_trap' || code === 'out_of_fuel';

class ChildHandle extends ActorHandle {
  readonly #life: Life;
  readonly #child: Member;

  constructor(life: Life, child: Member) {
    super(life);
    this.#life = life;
    this.#child = child;
  }

  override async stop(options?: { readonly drain?: boolean }): Promise<void> {
    if (wantsDrain(options)) {
      await this.#life.drain();
      this.#life.reopen();
    }
    await this.#child.quit();
  }
}

/** A supervised actor: one life and mailbox, served by one instance after another. */
export class Child extends Member {
  readonly handle: Actor;
  readonly #life: Life;
  readonly #origin: Origin;
  readonly #restartOnTrap: boolean;
  readonly #checkpointEvery: number;
  #checkpoint: Uint8Array | undefined;
  #calls = 0;
  /** While a checkpoint is being taken: what waits for it. */
  #afterCheckpoint: (() => void)[] | undefined;

  /** Reads the spec's bytes and state before it returns. */
  static async prepare(spec: ActorSpec): Promise<Child> {
    const origin = originOf(spec);
    return new Child(spec, origin, await draw(await compile(spec.source), spec));
  }

  private constructor(spec: ActorSpec, origin: Origin, blueprint: Blueprint) {
    super(spec);
    this.#origin = origin;
    this.#restartOnTrap = spec.restartOnTrap ?? false;
    this.#checkpointEvery = spec.checkpointEvery ?? Infinity;
    this.#life = new Life(blueprint, undefined);
    this.#life.onDeath = (exit) => {
      if (this.status === 'up') this.exit(exit);
    };
    if (spec.restartOnTrap || spec.checkpointEvery) {
      this.#life.afterEach((request, error) => this.#review(request, error));
    }
    this.handle = new ChildHandle(this.#life, this);
  }

  protected async bringUp(signal: AbortSignal, ready: () => void): Promise<void> {
    const { subject, terms } = this.#life;
    const snapshot = this.#checkpoint ?? this.#origin.snapshot;
    if (!snapshot) terms.cell.state = this.#origin.state();
    const incarnation = await boot(subject, { ...terms, signal }, snapshot);
    if (signal.aborted) return incarnation.end(STOPPED);
    this.#calls = 0;
    this.#life.adopt(incarnation);
    ready();
  }

  protected bringDown(): Promise<void> {
    const waiting = this.#afterCheckpoint;
    if (!waiting) return this.#life.pause(HALTED);
    // Its calls are answered already, and it runs no guest code, so it is let finish.
    return new Promise((resolve) => waiting.push(() => resolve(this.#life.pause(HALTED))));
  }

  protected close(exit: Exit): Promise<Exit> {
    this.#checkpoint = undefined;
    return this.#life.end(exit);
  }

  #review({ order }: Request, error: ActorError | undefined): void {
    if (!runsGuest(order.command)) return;
    if (error) {
      if (this.#restartOnTrap && isTrap(error)) this.exit({ reason: error.code, error });
    } else if (!ALLOCATES.includes(order.command) && ++this.#calls >= this.#checkpointEvery)
      this.#takeCheckpoint();
  }

  #takeCheckpoint(): void {
    const life = this.#life;
    const waiting: (() => void)[] = [];
    this.#calls = 0;
    this.#afterCheckpoint = waiting;
    // A callback, since a promise would tell us only after the next call had begun.
    const request = new Request(snapshotOrder(life.subject), life.terms, (outcome) => {
      if (outcome instanceof Promise) outcome.catch((error) => life.alive && this.onCheckpointFailed(error));
      else this.#checkpoint = outcome;
      this.#afterCheckpoint = undefined;
      for (const resume of waiting) resume();
    });
    life.submitFirst(request as Request);
  }
}
