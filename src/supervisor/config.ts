import { isDeepStrictEqual } from 'node:util';
import { checkAllocator } from '../guests/allocators.js';
import { answersAddedModules, chooseBuiltins, defaultBuiltins } from '../guests/builtins.js';
import type { CallingConvention } from '../guests/common/parent/convention.js';
import type { GuestKind } from '../guests/kind.js';
import { ownerOf } from '../guests/registry.js';
import { type Bindings, bind, returnKindsOf } from '../host/bind.js';
import type { IoPermissions } from '../host/io/host-io.js';
import { pinPreopens } from '../host/io/paths.js';
import { Input } from '../host/io/stdio.js';
import type { ExportIndex } from '../io/calls.js';
import type { Program } from '../protocol/messages.js';
import { Rules, type Setup } from '../protocol/setup.js';
import type { ImportRoute } from './imports/import-route.js';
import { createNamedRouter, hostAnswersOf, type NamedRouter, routesFor } from './imports/routes.js';
import type { CompiledModule } from './module/compile.js';
import { conventionOf, programOf } from './module/programs.js';
import type { ImportHandler, StartOptions } from './types.js';

export const DEFAULT_MAILBOX = 100_000;

/**
 * An actor's resolved options: everything that is needed to create an instance for it, any number of times.
 */
export interface ActorConfig {
  readonly module: CompiledModule;
  readonly program: Program;
  readonly index: ExportIndex;
  readonly convention: CallingConvention;
  readonly bindings: Bindings;
  readonly routes: readonly ImportRoute[];
  /** Present if the guest names its imports only when it calls them. */
  readonly namedRouter: NamedRouter | undefined;
  /** How the actor starts and fails, if a kind owns its module and the actor has that kind's built-in. */
  readonly kind: Pick<GuestKind, 'constructsActors' | 'runtimeStartMs' | 'endsOnTrap'> | undefined;
  /**
   * The worker's settings. They lack the values of the host's globals, which are read anew for each instance.
   */
  readonly setup: Setup;
  readonly grants: IoPermissions;
  readonly handler: ImportHandler | undefined;
  readonly timeoutMs: number | undefined;
  readonly fuel: number | undefined;
  readonly memoryBytes: number | undefined;
  readonly mailbox: number;
  /** The size of the thread's stack in MiB, if it must be larger than Node's default. */
  readonly stackMb?: number;
  /** The name of a durable actor, by which it finds the thread that it last ran on. */
  readonly owner?: string | undefined;
}

/** The settings of a guest that the library chooses, not the user. */
export interface Mode extends Pick<Setup, 'rules' | 'deterministic'> {
  /** Present for a stored actor. It holds the choices that were made when the actor was spawned. */
  readonly stored?: Pick<Setup, 'answersAddedModules'>;
}

const PLAIN: Mode = { rules: Rules.Current, deterministic: false };

const lastSetups = new WeakMap<Program, Setup>();

/**
 * Gives `config` with the `setup` object of the program's previous config, if the two are equal. A thread keeps its
 * instance only for an actor with the very same setup.
 */
function withSharedSetup(config: ActorConfig): ActorConfig {
  const last = lastSetups.get(config.program);
  if (last && isDeepStrictEqual(last, config.setup)) return { ...config, setup: last };
  lastSetups.set(config.program, config.setup);
  return config;
}

/** Builds the program that `options` call for, and matches its imports to host functions and built-ins. */
export async function resolveConfig(
  module: CompiledModule,
  options: StartOptions,
  mode = PLAIN,
): Promise<ActorConfig> {
  const { rules, deterministic } = mode;
  const { timeoutMs, fuel, memoryBytes, mailbox = DEFAULT_MAILBOX } = options.limits ?? {};
  const { onImport, stdout, stderr, args = [], env = {} } = options;
  const program = await programOf(module, { metered: fuel !== undefined, memoryBytes, deterministic });
  const { layout } = program;
  const host = hostAnswersOf(options);
  const asked = options.builtins ?? defaultBuiltins(layout);
  // Only the first release stored 'auto' unresolved, so a stored 'auto' has the meaning that it had then.
  const builtins = chooseBuiltins(layout, asked, mode.stored ? Rules.First : rules, host);
  const withAdded = mode.stored?.answersAddedModules ?? answersAddedModules(asked, rules, host);
  const convention = await conventionOf(module, builtins);
  const owner = ownerOf(layout);
  // A standalone module's own imports are internal. For a linked program, `bind` looks only at the convention's.
  const offered = owner?.standalone && !layout.linked ? {} : (options.imports ?? {});
  const bindings = bind(layout, offered, convention.imports);
  if (options.allocator) checkAllocator(layout, options.allocator);
  const preopens = pinPreopens(options.preopens ?? {});
  const enabled = { builtins, answersAddedModules: withAdded };
  const config: ActorConfig = {
    module,
    program,
    index: convention.index,
    convention,
    bindings,
    routes: routesFor(layout, convention.imports, bindings.functions, enabled),
    namedRouter:
      convention.namedImport &&
      createNamedRouter(layout, convention.namedImport, options.imports ?? {}, enabled),
    kind: owner && builtins.includes(owner.name) ? owner : undefined,
    setup: {
      rules,
      deterministic,
      functions: new Map([...bindings.functions].map(([index, member]) => [index, member?.params])),
      // No import gave text or bytes under the first rules.
      returns: returnKindsOf(rules === Rules.First ? new Map() : bindings.functions),
      globals: new Map(),
      problems: bindings.problems,
      strict: options.strict === true && !onImport,
      builtins,
      kindData: convention.kindData,
      answersAddedModules: withAdded,
      allocator: options.allocator,
      heapBytes: options.limits?.heapBytes,
      memoryBytes,
      config: options.config ?? {},
      args,
      env,
      preopens: preopens.map(({ guestPath }) => guestPath),
    },
    grants: { stdin: new Input(options.stdin), stdout, stderr, preopens, allowHttp: options.allowHttp ?? [] },
    handler: onImport,
    timeoutMs,
    fuel,
    memoryBytes,
    mailbox,
  };
  return config.kind?.constructsActors ? withSharedSetup(config) : config;
}
