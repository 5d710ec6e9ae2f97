import { viewOf } from '../../io/memory.js';
import { decodeState, encodeState } from '../../io/state-codec.js';
import type { StartOptions } from '../types.js';

const copyOf = (state: unknown): unknown => decodeState(encodeState(state));

/** What a child begins from when it has no checkpoint. */
export interface InitialState {
  readonly snapshot: Uint8Array | undefined;
  /** The given state itself at first, and after that a copy of it as it was then. */
  state(): unknown;
}

export function initialStateOf({ state, snapshot }: StartOptions): InitialState {
  const bytes = snapshot && new Uint8Array(viewOf(snapshot, 'snapshot'));
  try {
    const pristine = copyOf(state);
    const unused = [state];
    return { snapshot: bytes, state: () => (unused.length > 0 ? unused.pop() : copyOf(pristine)) };
  } catch {
    // It holds a function or a class's instance, which a copy would lose, so all instances share it.
    return { snapshot: bytes, state: () => state };
  }
}
