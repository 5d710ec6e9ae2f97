import { ActorError, messageOf } from '../../protocol/errors.js';
import type { Program } from '../../protocol/messages.js';
import { rewrite, type Variant } from '../../wasm/rewrite.js';
import { compileOptimized } from './optimizing.js';

export interface RewriteTask {
  /** What messages call the module. */
  readonly label: string;
  /** A binary that the engine has validated. */
  readonly bytes: Uint8Array;
  readonly variant: Variant;
  /** Asks for optimised code from the start, and gives the flags that the process was started with. */
  readonly optimize?: { readonly execArgv: readonly string[] };
}

/** Blocks. Even `WebAssembly.compile` would, for a time that grows with the module. */
export function runRewriteTask({ label, bytes, variant, optimize }: RewriteTask): Program {
  const { binary, ...described } = rewrite(bytes, variant);
  try {
    const module = optimize ? compileOptimized(binary, optimize.execArgv) : new WebAssembly.Module(binary);
    return { module, ...described };
  } catch (cause) {
    const message = `${label} passes a limit of the engine once it is rewritten to run as an actor: ${messageOf(cause)}`;
    throw new ActorError('limit_exceeded', message, { cause });
  }
}
