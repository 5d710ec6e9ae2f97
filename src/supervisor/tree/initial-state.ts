import { viewOf } from '../../io/memory.js';
import { decodeState, encodeState } from '../../io/state-codec.js';
import type { StartOptions } from '../types.js';

const copyOf = (state: unknown): unknown => decodeState(encodeState(state));

/** What a child begins from when it has no checkpoint. */
export interface InitialState {
  readonly snapshot: Uint8Array | undefined;
  /** Returns the given state itself the first time, and after that a copy of its original value. */
  state(): unknown;
}

export function initialStateOf({ state, snapshot }: StartOptions): InitialState {
  const bytes = snapshot && new Uint8Array(viewOf(snapshot, 'snapshot'));
  try {
    const pristine = copyOf(state);
    const unused = [state];
    return { snapshot: bytes, state: () => (unused.length > 0 ? unused.pop() : copyOf(pristine)) };
  } catch {
    // The state holds a function or a class's instance, which a copy would lose, so all instances share it.
    return { snapshot: bytes, state: () => state };
  }
}
