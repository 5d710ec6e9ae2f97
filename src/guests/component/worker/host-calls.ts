import { ActorError } from '../../../protocol/errors.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import type { HostFunctionEntry } from '../functions.js';
import { Misfit } from '../values/packing.js';
import { functionCodecOf } from '../values/wire.js';
import type { Callee } from './abi/calls.js';
import type { HostCallees } from './abi/runtime.js';
import type { HostHandles } from './host-handles.js';
import type { HostInterfaces } from './host-interfaces.js';

/** Answers a component's imports: by the user's `imports`, else by the built-in WASI, else by the parent's handler. */
export class HostCalls implements HostCallees {
  readonly #guest: GuestInstance;
  readonly #functions: readonly HostFunctionEntry[];
  readonly #builtin: HostInterfaces;
  readonly #handles: HostHandles;

  constructor(
    guest: GuestInstance,
    functions: readonly HostFunctionEntry[],
    builtin: HostInterfaces,
    handles: HostHandles,
  ) {
    this.#guest = guest;
    this.#functions = functions;
    this.#builtin = builtin;
    this.#handles = handles;
  }

  imported(index: number): Callee {
    return this.#answer(this.#functions[index] as HostFunctionEntry);
  }

  destructor(resource: number): Callee {
    return this.#answer(this.#functions.find(({ drops }) => drops === resource) as HostFunctionEntry);
  }

  /** Whether the function at an index of `ComponentPlan.importedFunctions` is answered without `onImport`. */
  isAnswered(position: number): boolean {
    const { index, from, name } = this.#functions[position] as HostFunctionEntry;
    return this.#guest.setup.functions.has(index) || this.#builtin.func(from, name) !== undefined;
  }

  #answer({ index, from, name, type }: HostFunctionEntry): Callee {
    const { setup, host } = this.#guest;
    const builtin = setup.functions.has(index) ? undefined : this.#builtin.func(from, name);
    if (builtin) return (args) => builtin(...(args as never[]));
    const { params, results } = functionCodecOf(type);
    const handles = this.#handles;
    return (args) => {
      try {
        return handles.receive(results, host.callImport(index, handles.send(params, args)))[0];
      } catch (thrown) {
        if (!(thrown instanceof Misfit)) throw thrown;
        const code = thrown.tooLarge ? 'limit_exceeded' : 'invalid_response';
        throw new ActorError(code, `In the import ${name} of ${from || 'the world'}: ${thrown.explanation}`);
      }
    };
  }
}
