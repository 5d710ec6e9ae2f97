import { toolchainOf } from '../../guests/toolchains.js';
import { ActorError, messageOf } from '../../protocol/errors.js';
import type { Program } from '../../protocol/messages.js';
import { rewrite, type Variant } from '../../wasm/rewrite.js';
import { compileOptimized } from './optimizing.js';

/** A module to rewrite and compile, in a form that can be sent to another thread. */
export interface RewriteTask {
  /** The module's name in error messages. */
  readonly label: string;
  /** A binary that the engine has validated. */
  readonly bytes: Uint8Array;
  readonly variant: Variant;
  /** Asks for optimised code from the start, and gives the flags that the process was started with. */
  readonly optimize?: { readonly execArgv: readonly string[] };
}

/**
 * Rewrites and compiles a module synchronously. Even `WebAssembly.compile` would block, for a time that grows
 * with the module.
 */
export function runRewriteTask({ label, bytes, variant, optimize }: RewriteTask): Program {
  const { binary, ...described } = rewrite(bytes, variant, (layout) => toolchainOf(layout)?.stack);
  try {
    const module = optimize ? compileOptimized(binary, optimize.execArgv) : new WebAssembly.Module(binary);
    return { module, ...described };
  } catch (cause) {
    const message = `${label} passes a limit of the engine once it is rewritten to run as an actor: ${messageOf(cause)}`;
    throw new ActorError('limit_exceeded', message, { cause });
  }
}
