import { ActorError, messageOf } from '../protocol/errors.js';
import type { Program } from '../protocol/messages.js';
import { rewrite, type Variant } from '../wasm/rewrite.js';

export interface Job {
  /** What messages call the module. */
  readonly label: string;
  /** A binary that the engine has validated. */
  readonly bytes: Uint8Array;
  readonly variant: Variant;
}

/** Blocks. Even `WebAssembly.compile` would, for a time that grows with the module. */
export function runJob({ label, bytes, variant }: Job): Program {
  const { binary, layout, maxima } = rewrite(bytes, variant);
  try {
    return { module: new WebAssembly.Module(binary), layout, maxima };
  } catch (cause) {
    const message = `${label} passes a limit of the engine once it is rewritten to run as an actor: ${messageOf(cause)}`;
    throw new ActorError('limit_exceeded', message, { cause });
  }
}
