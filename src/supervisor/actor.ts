import type { ExportIndex } from '../io/calls.js';
import type { Bytes } from '../io/memory.js';
import { firstValue, prepareCommand } from '../io/prepared-command.js';
import { readSnapshot } from '../io/snapshot/format.js';
import type { ActorError } from '../protocol/errors.js';
import { Command } from '../protocol/messages.js';
import type { Value } from '../protocol/values.js';
import { GuestAccessor } from './access.js';
import { resolveConfig } from './config.js';
import { ActorLifecycle } from './lifecycle.js';
import { type CompiledModule, compile, type Source } from './module/compile.js';
import { checkStartOptions, wantsDrain } from './options.js';
import { restoreCommand, snapshotCommand } from './state/snapshots.js';
import { startInstance } from './state/start-instance.js';
import { Thread } from './thread/pool.js';
import type { Actor, Exit, Exports, NotInferred, StartOptions } from './types.js';

/** The `Actor` that `start` returns to users. */
export class ActorHandle extends GuestAccessor implements Actor {
  readonly #lifecycle: ActorLifecycle;

  constructor(lifecycle: ActorLifecycle) {
    super(lifecycle);
    this.#lifecycle = lifecycle;
  }

  get alive(): boolean {
    return this.#lifecycle.alive;
  }

  get closed(): Promise<Exit> {
    return this.#lifecycle.closed;
  }

  async run(...args: []): Promise<number> {
    try {
      return await this.submitForMethod('run', args, () =>
        prepareCommand(Command.Run, [], firstValue<number>),
      );
    } catch (error) {
      const { exitCode } = error as ActorError;
      if (exitCode === undefined) throw error;
      return exitCode;
    }
  }

  override snapshot(...args: []): Promise<Uint8Array> {
    return this.submitForMethod('snapshot', args, () => snapshotCommand(this.#lifecycle.config));
  }

  override restore(...args: [snapshot: Bytes]): Promise<void> {
    const { config, callSettings } = this.#lifecycle;
    return this.submitForMethod('restore', args, () =>
      restoreCommand(config, readSnapshot(args[0]), callSettings.cell),
    );
  }

  async stop(options?: { readonly drain?: boolean }): Promise<void> {
    if (wantsDrain(options)) await this.#lifecycle.drain();
    await this.#lifecycle.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /**
   * Builds `exports` once, as a plain object. That is faster to call through than a proxy, and shows its
   * functions when printed.
   */
  protected override bindExports(index: ExportIndex): Exports {
    const { resolvesNames, exportPaths } = this.#lifecycle.config.convention;
    if (exportPaths) return super.bindExports(index);
    const bound = Object.fromEntries(
      [...index.functions.keys()].map((name) => [name, this.bindExport(name)]),
    );
    return Object.setPrototypeOf(bound, resolvesNames ? super.bindExports(index) : null);
  }
}

/** Starts a module in a thread of its own. Resolves once its start function and `_initialize` have run. */
export async function start<E = Exports, State = unknown, V = Value>(
  source: Source | CompiledModule,
  options?: StartOptions<State, NotInferred<V>>,
): Promise<Actor<E, State, V>> {
  const checked = checkStartOptions(options);
  const snapshot = checked.snapshot && readSnapshot(checked.snapshot);
  const compiling = compile(source);
  Thread.prepare();
  const lifecycle = new ActorLifecycle(await resolveConfig(await compiling, checked), checked.state);
  lifecycle.adopt(await startInstance(lifecycle.config, lifecycle.callSettings, snapshot));
  return new ActorHandle(lifecycle) as Actor as Actor<E, State, V>;
}
