import { ExportIndex } from '../io/calls.js';
import type { Program } from '../protocol/messages.js';
import type { CompiledModule } from './compile.js';
import { link, type Route, warningStub } from './imports.js';
import { programOf } from './programs.js';
import type { ImportHandler, StartOptions } from './types.js';

const DEFAULT_MAILBOX = 100_000;

/** All that is needed to give an actor an instance, as often as it needs one. */
export interface Blueprint {
  readonly module: CompiledModule;
  readonly program: Program;
  readonly index: ExportIndex;
  readonly routes: readonly Route[];
  readonly handler: ImportHandler;
  readonly timeoutMs: number | undefined;
  readonly fuel: number | undefined;
  readonly memoryBytes: number | undefined;
  readonly mailbox: number;
}

export async function draw(module: CompiledModule, options: StartOptions): Promise<Blueprint> {
  const { timeoutMs, fuel, memoryBytes, mailbox = DEFAULT_MAILBOX } = options.limits ?? {};
  const program = await programOf(module, { metered: fuel !== undefined, memoryBytes });
  return {
    module,
    program,
    index: ExportIndex.of(program.layout),
    routes: link(program.layout, options),
    handler: options.onImport ?? warningStub(),
    timeoutMs,
    fuel,
    memoryBytes,
    mailbox,
  };
}
