import { type Bytes, copyOf } from '../../io/memory.js';
import { type CompiledModule, compile, type Source } from '../../supervisor/module/compile.js';
import type { Exports } from '../../supervisor/types.js';
import { packValue, unpackValue } from '../journal/values.js';
import type { OperationExecutor } from '../operation.js';
import { ask, namedActor } from './named-actor.js';
import { checkListOptions, checkSpawnOptions } from './options.js';
import type { ActorInfo, ActorSystem, ListOptions, NamedActor, RepairReport, SpawnOptions } from './types.js';

/**
 * The `ActorSystem` that users hold, local or remote. It turns their calls into operations for an executor.
 */
export class SystemHandle implements ActorSystem {
  readonly #executor: OperationExecutor;

  constructor(executor: OperationExecutor) {
    this.#executor = executor;
  }

  async spawn<E = Exports, State = unknown>(
    name: string,
    source: Source | CompiledModule,
    options?: SpawnOptions<State>,
  ): Promise<NamedActor<E, State>> {
    await ask(this.#executor, () => {
      const own = unpackValue(packValue(checkSpawnOptions(options))) as SpawnOptions;
      // The compilation is not awaited, so that the spawn is queued ahead of the calls that are made after
      // it.
      const module = compile(source);
      module.catch(() => {});
      return { name, method: 'spawn', args: [module, own] };
    });
    return this.actor(name);
  }

  actor<E = Exports, State = unknown>(name: string): NamedActor<E, State> {
    return namedActor(this.#executor, name) as NamedActor<E, State>;
  }

  async list(options?: ListOptions): Promise<ActorInfo[]> {
    return this.#executor.list(checkListOptions(options));
  }

  remove(name: string): Promise<void> {
    return ask(this.#executor, () => ({ name, method: 'remove', args: [] }));
  }

  repair(name: string): Promise<RepairReport> {
    return ask(this.#executor, () => ({ name, method: 'repair', args: [] }));
  }

  export(name: string): Promise<Uint8Array> {
    return ask(this.#executor, () => ({ name, method: 'archive', args: [] }));
  }

  async import<E = Exports, State = unknown>(name: string, archive: Bytes): Promise<NamedActor<E, State>> {
    await ask(this.#executor, () => ({ name, method: 'import', args: [copyOf(archive, 'archive')] }));
    return this.actor(name);
  }

  locate(name: string): Promise<string> {
    return ask(this.#executor, () => ({ name, method: 'locate', args: [] }));
  }

  async migrate(name: string, nodeId: string): Promise<void> {
    await ask(this.#executor, () => ({ name, method: 'migrate', args: [nodeId] }));
  }

  close(): Promise<void> {
    return this.#executor.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
