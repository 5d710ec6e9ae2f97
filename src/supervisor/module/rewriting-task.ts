import { toolchainOf } from '../../guests/toolchains.js';
import { ActorError, messageOf } from '../../protocol/errors.js';
import type { Layout } from '../../protocol/layout.js';
import type { LinkPlan } from '../../protocol/linked.js';
import type { Program } from '../../protocol/messages.js';
import { rewrite, type Variant } from '../../wasm/rewrite.js';
import { compileOptimized } from './optimizing.js';

/** A module to rewrite and compile, in a form that can be sent to another thread. */
export interface RewriteTask {
  /** The module's name in error messages. */
  readonly label: string;
  /** A binary that the engine has validated. */
  readonly bytes: Uint8Array;
  /** Present if the binary holds several core modules. */
  readonly linking?: LinkPlan | undefined;
  readonly variant: Variant;
  /** Asks for optimised code from the start, and gives the flags that the process was started with. */
  readonly optimize?: { readonly execArgv: readonly string[] };
}

const stackHintsOf = (layout: Layout) => toolchainOf(layout)?.stack;

/**
 * Rewrites and compiles a module, and blocks the thread meanwhile. Even `WebAssembly.compile` would block, for a time that grows
 * with the module.
 */
export async function runRewriteTask(task: RewriteTask): Promise<Program> {
  const { bytes, linking, variant } = task;
  if (!linking) {
    const { binary, ...described } = rewrite(bytes, variant, stackHintsOf);
    return { module: compileRewritten(binary, task), ...described };
  }
  const { rewriteLinked } = await import('../../wasm/linked/rewrite-linked.js');
  const { module, ...described } = rewriteLinked(bytes, linking, variant, stackHintsOf);
  const parts = module.parts.map((part) => ({ ...part, module: compileRewritten(part.module, task) }));
  return { module: { ...module, parts }, ...described, definitions: undefined };
}

function compileRewritten(
  binary: Uint8Array<ArrayBuffer>,
  { label, optimize }: RewriteTask,
): WebAssembly.Module {
  try {
    return optimize ? compileOptimized(binary, optimize.execArgv) : new WebAssembly.Module(binary);
  } catch (cause) {
    const message = `${label} passes a limit of the engine once it is rewritten to run as an actor: ${messageOf(cause)}`;
    throw new ActorError('limit_exceeded', message, { cause });
  }
}
