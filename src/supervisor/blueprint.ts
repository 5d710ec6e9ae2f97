import { type Bindings, bind } from '../host/bind.js';
import type { Grants } from '../host/outside/outside.js';
import { pinPreopens } from '../host/outside/paths.js';
import { Input } from '../host/outside/stdio.js';
import { ExportIndex } from '../io/calls.js';
import { chooseBuiltins } from '../protocol/builtins.js';
import type { Program } from '../protocol/messages.js';
import { Rules, type Setup } from '../protocol/setup.js';
import type { CompiledModule } from './compile.js';
import { programOf } from './programs.js';
import { type Route, routesFor } from './routes.js';
import type { ImportHandler, StartOptions } from './types.js';

export const DEFAULT_MAILBOX = 100_000;

/** All that is needed to give an actor an instance, as often as it needs one. */
export interface Blueprint {
  readonly module: CompiledModule;
  readonly program: Program;
  readonly index: ExportIndex;
  readonly bindings: Bindings;
  readonly routes: readonly Route[];
  /** Without the host's globals, which are read for each instance. */
  readonly setup: Setup;
  readonly grants: Grants;
  readonly handler: ImportHandler | undefined;
  readonly timeoutMs: number | undefined;
  readonly fuel: number | undefined;
  readonly memoryBytes: number | undefined;
  readonly mailbox: number;
  /** The size of the thread's stack in MiB, if it must be larger than Node's default. */
  readonly stackMb?: number;
}

/** How a guest runs, beyond what users choose. */
export type Mode = Pick<Setup, 'rules' | 'deterministic'>;

const PLAIN: Mode = { rules: Rules.Current, deterministic: false };

export async function draw(module: CompiledModule, options: StartOptions, mode = PLAIN): Promise<Blueprint> {
  const { rules, deterministic } = mode;
  const { timeoutMs, fuel, memoryBytes, mailbox = DEFAULT_MAILBOX } = options.limits ?? {};
  const { onImport, stdout, stderr, args = [], env = {} } = options;
  const program = await programOf(module, { metered: fuel !== undefined, memoryBytes, deterministic });
  const { layout } = program;
  const bindings = bind(layout, options.imports ?? {});
  const builtins = chooseBuiltins(layout, options.builtins ?? []);
  const preopens = pinPreopens(options.preopens ?? {});
  return {
    module,
    program,
    index: ExportIndex.of(layout),
    bindings,
    routes: routesFor(layout, bindings.functions, builtins),
    setup: {
      rules,
      deterministic,
      functions: new Map([...bindings.functions].map(([index, member]) => [index, member?.params])),
      globals: new Map(),
      problems: bindings.problems,
      strict: options.strict === true && !onImport,
      builtins,
      heapBytes: options.limits?.heapBytes,
      args,
      env,
      preopens: preopens.map(([path]) => path),
    },
    grants: { stdin: new Input(options.stdin), stdout, stderr, preopens },
    handler: onImport,
    timeoutMs,
    fuel,
    memoryBytes,
    mailbox,
  };
}
