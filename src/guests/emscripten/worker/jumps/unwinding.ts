import { ActorError } from '../../../../protocol/errors.js';
import { RUNTIME_CALL_FUEL } from '../../../../protocol/fuel-prices.js';
import { type Signature, signatureOf } from '../../../../protocol/layout.js';
import { showSignature, zeroOf } from '../../../../protocol/values.js';
import type { GuestFunction } from '../../../common/worker/builtin.js';
import { unguarded } from '../../../common/worker/builtin.js';
import { FixedAddress, type Runtime } from '../runtime.js';

/**
 * The value that is thrown for a jump, and the only one that `invoke_*` catches. It is never thrown unless an
 * `invoke_*` is running.
 */
const JUMP = Symbol('jump');

interface StackAccess {
  save(): unknown;
  restore(top: unknown): void;
}

/**
 * Implements jumps out of guest code, for `longjmp` and C++ exceptions. The compiler routes each call that may jump
 * through an `invoke_*` import, which catches the jump.
 */
export class Unwinding {
  readonly #runtime: Runtime;
  /** How many `invoke_*` are running. */
  #depth = 0;
  #stack: StackAccess | undefined;
  /** A cache of functions by table slot. There is none if the guest can change a table. */
  readonly #targets: GuestFunction[] | undefined;
  readonly #setThrew: ((threw: number, value: number) => unknown) | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#targets = runtime.guest.layout.hidden.tables.length === 0 ? [] : undefined;
    this.#setThrew = runtime.exported('setThrew', '_setThrew');
  }

  /** Whether an `invoke_*` is running that would catch a jump. */
  get canCatchJump(): boolean {
    return this.#depth > 0;
  }

  /**
   * Starts a call from an import's handler with no `invoke_*` running, since no jump can cross a handler. Gives the
   * function that restores the outer call's state.
   */
  enterNestedCall(): () => void {
    const depth = this.#depth;
    const { state } = this.#runtime;
    const { thrown, uncaught, caught } = state;
    const handlers = caught.length;
    this.#depth = 0;
    return () => {
      this.#depth = depth;
      Object.assign(state, { thrown, uncaught });
      caught.splice(handlers);
    };
  }

  jump(): never {
    this.#runtime.guest.charge(RUNTIME_CALL_FUEL);
    throw JUMP;
  }

  /** The import `_emscripten_throw_longjmp`. Each frame makes a throw slower, so it does not call `jump`. */
  readonly longjmp = unguarded(() => {
    if (!this.canCatchJump) this.#runtime.trap('it called longjmp with no setjmp running');
    this.#runtime.guest.charge(RUNTIME_CALL_FUEL);
    throw JUMP;
  });

  /**
   * Tells the code after an `invoke_*` that the call was left by a jump. If it is told twice, the first values stay.
   */
  setThrew(threw: number, value: number): void {
    const runtime = this.#runtime;
    if (this.#setThrew) this.#setThrew(threw, value);
    else if (!runtime.guest.layout.side) {
      runtime.guest.host.fail(
        new ActorError('import_failed', 'The module jumps, but exports no setThrew. Link it with emcc'),
      );
    } else if (runtime.loadWord(FixedAddress.threw) === 0) {
      runtime.store(FixedAddress.threw, threw);
      runtime.store(FixedAddress.threwValue, value, 4);
    }
  }

  /** The import `invoke_<letters>`, which takes a function pointer and that function's arguments. */
  invoker(letters: string, signature: Signature): GuestFunction {
    const { guest } = this.#runtime;
    // Where an i64 travels as two halves, only this export can join them.
    const helper = guest.find('function', `dynCall_${letters}`);
    const fits =
      helper !== undefined && showSignature(signatureOf(guest.layout, helper)) === showSignature(signature);
    const [nothing] = signature.results.map(zeroOf);
    const few = signature.params.length <= 4;
    return unguarded((...args) => {
      this.#stack ??= this.#findStack();
      const top = this.#stack.save();
      const target = fits ? guest.func(helper) : this.#target(Number(args[0]));
      const depth = this.#depth++;
      let result: unknown = nothing;
      try {
        // Extra arguments are ignored, and spreading a list is slow.
        result = fits ? target(...args) : few ? target(args[1], args[2], args[3]) : target(...args.slice(1));
      } catch (thrown) {
        this.#depth = depth;
        if (thrown !== JUMP) throw thrown;
        this.#stack.restore(top);
        this.setThrew(1, 0);
      }
      this.#depth = depth;
      return result;
    });
  }

  #target(pointer: number): GuestFunction {
    const found = this.#targets?.[pointer] ?? this.#runtime.functionAt(pointer);
    if (this.#targets) this.#targets[pointer] = found;
    return found;
  }

  #findStack(): StackAccess {
    const { guest } = this.#runtime;
    const save = guest.find('function', 'emscripten_stack_get_current', 'stackSave');
    const restore = guest.find('function', '_emscripten_stack_restore', 'stackRestore');
    if (save !== undefined && restore !== undefined)
      return { save: guest.func(save), restore: guest.func(restore) };
    const global = guest.stackPointer ?? { value: 0 };
    return {
      save: () => global.value,
      restore(top) {
        global.value = top;
      },
    };
  }
}
