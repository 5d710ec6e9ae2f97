import { type Bytes, copyOf } from '../../io/memory.js';
import { type PublicMethod, refuseSurplus, warnOfOptions } from '../../io/surplus.js';
import type { Value } from '../../protocol/values.js';
import { type CompiledModule, compile, type Source } from '../../supervisor/module/compile.js';
import type { Exports } from '../../supervisor/types.js';
import { packValue, unpackValue } from '../journal/values.js';
import { checkKindName } from '../kinds/names.js';
import type { AnswerOf, Method, Operation, OperationExecutor } from '../operation.js';
import { ask, namedActor } from './named-actor.js';
import { checkName } from './names.js';
import { checkListOptions, checkPointOptions, checkSpawnOptions, checkUpgradeOptions } from './options.js';
import type {
  ActorInfo,
  ActorSystem,
  KindInfo,
  ListOptions,
  NamedActor,
  PointOptions,
  RepairReport,
  SpawnOptions,
  UpgradeOptions,
} from './types.js';

/** The name in an operation on kinds. They share one, so that a client sends them in order. */
const KINDS = 'kinds';

/** Compiles without being awaited, so that the operation is queued ahead of the calls that are made after it. */
function startCompiling(source: Source | CompiledModule): Promise<CompiledModule> {
  const module = compile(source);
  module.catch(() => {});
  return module;
}

const copyOfOptions = (options: unknown) =>
  unpackValue(packValue(checkSpawnOptions(options))) as SpawnOptions;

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
      const own = copyOfOptions(options);
      return { name, method: 'spawn', args: [startCompiling(source), own] };
    });
    return this.actor(name);
  }

  actor<E = Exports, State = unknown, V = Value>(name: string): NamedActor<E, State, V> {
    return namedActor(this.#executor, name) as NamedActor<E, State, V>;
  }

  deploy(
    ...given: [kind: string, source: Source | CompiledModule, options?: SpawnOptions]
  ): Promise<KindInfo> {
    const [kind, source, options] = given;
    return this.#askFor('deploy', given, () => {
      checkKindName(kind);
      const own = options === undefined ? undefined : copyOfOptions(options);
      return { name: KINDS, method: 'deploy', args: [startCompiling(source), kind, own] };
    });
  }

  kinds(...given: []): Promise<KindInfo[]> {
    return this.#askFor('kinds', given, () => ({ name: KINDS, method: 'kinds', args: [] }));
  }

  undeploy(...given: [kind: string]): Promise<void> {
    return this.#askFor('undeploy', given, () => ({
      name: KINDS,
      method: 'undeploy',
      args: [checkKindName(given[0])],
    }));
  }

  upgrade<From = Exports, To = Exports>(
    ...given: [name: string, source: Source | CompiledModule, options?: UpgradeOptions<From, To>]
  ): Promise<void> {
    const [name, source, options] = given;
    return this.#askFor('upgrade', given, () => {
      const own = { ...checkUpgradeOptions(options) };
      return { name, method: 'upgrade', args: [startCompiling(source), own] };
    });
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
