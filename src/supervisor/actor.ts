import type { ExportIndex } from '../io/calls.js';
import type { Bytes } from '../io/memory.js';
import { first, order } from '../io/order.js';
import { readSnapshot } from '../io/snapshot-format.js';
import type { ActorError } from '../protocol/errors.js';
import { Command } from '../protocol/messages.js';
import { Access } from './access.js';
import { draw } from './blueprint.js';
import { boot } from './boot.js';
import { type CompiledModule, compile, type Source } from './compile.js';
import { Life } from './life.js';
import { checkStartOptions, wantsDrain } from './options.js';
import { restoreOrder, snapshotOrder } from './snapshots.js';
import { Thread } from './threads.js';
import type { Actor, Exit, Exports, StartOptions } from './types.js';

/** What users hold of an actor. */
export class ActorHandle extends Access implements Actor {
  readonly #life: Life;

  constructor(life: Life) {
    super(life);
    this.#life = life;
  }

  get alive(): boolean {
    return this.#life.alive;
  }

  get closed(): Promise<Exit> {
    return this.#life.closed;
  }

  async run(...args: []): Promise<number> {
    try {
      return await this.placeFor('run', args, () => order(Command.Run, [], first<number>));
    } catch (error) {
      const { exitCode } = error as ActorError;
      if (exitCode === undefined) throw error;
      return exitCode;
    }
  }

  override snapshot(...args: []): Promise<Uint8Array> {
    return this.placeFor('snapshot', args, () => snapshotOrder(this.#life.subject));
  }

  override restore(...args: [snapshot: Bytes]): Promise<void> {
    const { subject, terms } = this.#life;
    return this.placeFor('restore', args, () => restoreOrder(subject, readSnapshot(args[0]), terms.cell));
  }

  async stop(options?: { readonly drain?: boolean }): Promise<void> {
    if (wantsDrain(options)) await this.#life.drain();
    await this.#life.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /** A plain object here, made once: it is faster to call through, and shows its functions when printed. */
  protected override bindExports({ functions }: ExportIndex): Exports {
    const bound = Object.fromEntries([...functions.keys()].map((name) => [name, this.bindExport(name)]));
    return Object.setPrototypeOf(bound, null);
  }
}

/** Starts a module in a thread of its own. Resolves once its start function and `_initialize` have run. */
export async function start<E = Exports, State = unknown>(
  source: Source | CompiledModule,
  options?: StartOptions<State>,
): Promise<Actor<E, State>> {
  const checked = checkStartOptions(options);
  const snapshot = checked.snapshot && readSnapshot(checked.snapshot);
  const compiling = compile(source);
  Thread.prepare();
  const life = new Life(await draw(await compiling, checked), checked.state);
  life.adopt(await boot(life.subject, life.terms, snapshot));
  return new ActorHandle(life) as Actor as Actor<E, State>;
}
