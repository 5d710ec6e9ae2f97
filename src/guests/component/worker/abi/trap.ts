import { ActorError } from '../../../../protocol/errors.js';

/** The error for a component that has broken a rule of the canonical ABI. */
export const trap = (reason: string): ActorError =>
  new ActorError('wasm_trap', `The guest trapped: ${reason}`);
