import { ActorError } from '../../../protocol/errors.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import type { PluginResponse } from './http.js';
import { KernelMemory } from './kernel-memory.js';
import { Variables } from './variables.js';

/** How much of a plug-in's error message is kept. */
const MAX_MESSAGE_BYTES = 2 ** 16;

/** What one call has been given and has set. The addresses are in the kernel's memory. */
class CallState {
  input = 0;
  inputLength = 0;
  output = 0;
  outputLength = 0;
  /** The handle of the error message, or 0. */
  error = 0;
  response: Omit<PluginResponse, 'body'> | undefined = undefined;
}

/** The state that Extism's runtime keeps for one instance, and the calls of its functions. */
export class Plugin {
  readonly guest: GuestInstance;
  readonly memory: KernelMemory;
  readonly variables = new Variables();
  current = new CallState();
  /** True while an import's handler calls into the plug-in, when the outer call's blocks are still in use. */
  #nested = false;

  constructor(guest: GuestInstance) {
    this.guest = guest;
    this.memory = new KernelMemory(guest);
  }

  /** Forgets all that an earlier call left, except for the variables. */
  reset(): void {
    this.current = new CallState();
    if (!this.#nested) this.memory.reset();
  }

  enterNestedCall(): () => void {
    const [current, nested] = [this.current, this.#nested];
    this.#nested = true;
    return () => {
      this.current = current;
      this.#nested = nested;
    };
  }

  /** Whether the call still needs a block, so that it must not be freed. Some kits free their output once it is set. */
  needs(handle: number): boolean {
    const { input, output, error } = this.current;
    return handle === input || handle === output || handle === error;
  }

  /** Calls a function with `input`, and gives a view of its output. */
  call(func: number, input: string | Uint8Array): Uint8Array {
    this.reset();
    const { current, memory } = this;
    current.input = memory.store(input);
    current.inputLength = memory.lengthOf(current.input);
    try {
      const [status = 0] = this.guest.callExport(func, []);
      if (current.error !== 0) throw new ActorError('guest_error', this.#errorMessage());
      if (status !== 0)
        throw new ActorError('guest_error', `The plug-in's function returned the error code ${status}`);
      return memory.slice(current.output, current.outputLength);
    } catch (thrown) {
      // A kit's panic handler may set an error before it traps.
      if (current.error === 0 || !(thrown instanceof WebAssembly.RuntimeError)) throw thrown;
      const { code, message } = this.guest.failureOf(thrown);
      throw new ActorError(code, `${this.#errorMessage()}\n${message}`);
    } finally {
      // This lets go of a large buffer at once. The output stays readable until the next allocation.
      this.reset();
    }
  }

  #errorMessage(): string {
    const { memory, current } = this;
    const length = Math.min(memory.lengthOf(current.error), MAX_MESSAGE_BYTES);
    return memory.slice(current.error, length).toString() || 'The plug-in failed without a message';
  }
}
