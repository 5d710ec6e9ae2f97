import { type Bytes, copyOf } from '../../io/memory.js';
import { type PublicMethod, refuseSurplus, warnOfOptions } from '../../io/surplus.js';
import type { Value } from '../../protocol/values.js';
import { type CompiledModule, compile, type Source } from '../../supervisor/module/compile.js';
import type { Exports } from '../../supervisor/types.js';
import { packValue, unpackValue } from '../journal/values.js';
import type { AnswerOf, Method, Operation, OperationExecutor } from '../operation.js';
import { ask, namedActor } from './named-actor.js';
import { checkName } from './names.js';
import { checkListOptions, checkPointOptions, checkSpawnOptions } from './options.js';
import type {
  ActorInfo,
  ActorSystem,
  ListOptions,
  NamedActor,
  PointOptions,
  RepairReport,
  SpawnOptions,
} from './types.js';

/**
 * The `ActorSystem` that users hold, local or remote. It turns their calls into operations for an executor.
 */
export class SystemHandle implements ActorSystem {
  readonly #executor: OperationExecutor;

  constructor(executor: OperationExecutor) {
    this.#executor = executor;
  }

  async spawn<E = Exports, State = unknown, V = Value>(
    name: string,
    source: Source | CompiledModule,
    options?: SpawnOptions<State>,
    ...more: []
  ): Promise<NamedActor<E, State, V>> {
    await ask(this.#executor, () => {
      refuseSurplus('spawn', [name, source, options, ...more]);
      const own = unpackValue(packValue(checkSpawnOptions(options))) as SpawnOptions;
      // The compilation is not awaited, so that the spawn is queued ahead of the calls that are made after
      // it.
      const module = compile(source);
      module.catch(() => {});
      return { name, method: 'spawn', args: [module, own] };
    });
    return this.actor(name);
  }

  actor<E = Exports, State = unknown, V = Value>(name: string): NamedActor<E, State, V> {
    return namedActor(this.#executor, name) as NamedActor<E, State, V>;
  }

  async list(options?: ListOptions): Promise<ActorInfo[]> {
    return this.#executor.list(checkListOptions(options));
  }

  remove(...given: [name: string]): Promise<void> {
    return this.#askFor('remove', given, () => ({ name: given[0], method: 'remove', args: [] }));
  }

  repair(...given: [name: string]): Promise<RepairReport> {
    return this.#askFor('repair', given, () => ({ name: given[0], method: 'repair', args: [] }));
  }

  export(...given: [name: string]): Promise<Uint8Array> {
    return this.#askFor('export', given, () => ({ name: given[0], method: 'archive', args: [] }));
  }

  async import<E = Exports, State = unknown, V = Value>(
    ...given: [name: string, archive: Bytes]
  ): Promise<NamedActor<E, State, V>> {
    const [name, archive] = given;
    await this.#askFor('import', given, () => ({
      name,
      method: 'import',
      args: [copyOf(archive, 'archive')],
    }));
    return this.actor(name);
  }

  async fork<E = Exports, State = unknown, V = Value>(
    ...given: [from: string, to: string, options?: PointOptions]
  ): Promise<NamedActor<E, State, V>> {
    const [from, name, options] = given;
    await this.#askFor('fork', given, () => ({
      name,
      method: 'fork',
      args: [checkName(from), checkPointOptions(options, 'fork options')],
    }));
    return this.actor(name);
  }

  locate(...given: [name: string]): Promise<string> {
    return this.#askFor('locate', given, () => ({ name: given[0], method: 'locate', args: [] }));
  }

  async migrate(...given: [name: string, nodeId: string]): Promise<void> {
    const [name, nodeId] = given;
    await this.#askFor('migrate', given, () => ({ name, method: 'migrate', args: [nodeId] }));
  }

  close(...given: []): Promise<void> {
    warnOfOptions('close', given);
    return this.#executor.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** `ask`, for a public method that was called with `given`. */
  #askFor<M extends Method>(
    method: PublicMethod,
    given: readonly unknown[],
    make: () => Operation<M>,
  ): Promise<AnswerOf<M>> {
    return ask(this.#executor, () => {
      refuseSurplus(method, given);
      return make();
    });
  }
}
