import { ExportIndex } from '../io/calls.js';
import type { Program } from '../protocol/messages.js';
import { type Artifact, artifactOf, type CompiledModule } from './compile.js';
import { link, type Route, warningStub } from './imports.js';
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
  readonly mailbox: number;
}

/** One object for each artifact, so that a thread knows the program it already has. */
const programs = new WeakMap<Artifact, Program>();

export function draw(module: CompiledModule, options: StartOptions): Blueprint {
  const artifact = artifactOf(module) as Artifact;
  const { layout } = artifact;
  const program = programs.get(artifact) ?? { module: artifact.module, layout };
  programs.set(artifact, program);
  return {
    module,
    program,
    index: ExportIndex.of(layout),
    routes: link(layout, options),
    handler: options.onImport ?? warningStub(),
    timeoutMs: options.limits?.timeoutMs,
    mailbox: options.limits?.mailbox ?? DEFAULT_MAILBOX,
  };
}
