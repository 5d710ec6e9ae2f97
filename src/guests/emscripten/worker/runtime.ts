import { ActorError } from '../../../protocol/errors.js';
import { signatureOf, type ValueType } from '../../../protocol/layout.js';
import { toAddress, type Value } from '../../../protocol/values.js';
import type { GuestFunction } from '../../common/worker/builtin.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { type EmscriptenState, freshState } from './state.js';

/** Emscripten numbers its errors as WASI does. */
export const Errno = { INVAL: 28, IO: 29, NOSYS: 52, NOTTY: 59 } as const;

/**
 * The addresses at which a side module finds the variables that a main module would hold. They lie below the far end
 * of its stack.
 */
export const FixedAddress = {
  threw: 16,
  threwValue: 24,
  heapTop: 32,
  double: 48,
  tm: 64,
  end: 1024,
} as const;

/** A guest function that takes and gives integers as numbers, whatever their width. */
export type IntegerFunction = (...args: number[]) => number;

const SHOWN_BYTES = 500;

function call(func: GuestFunction, params: readonly ValueType[], args: readonly number[]): number {
  const result = func(...params.map((type, i) => (type === 'i64' ? BigInt(args[i] ?? 0) : args[i])));
  return toAddress((result as Value | undefined) ?? 0);
}

/**
 * What the parts of the Emscripten built-in share: its state, and helpers for calling the guest and using its
 * memory.
 */
export class Runtime {
  readonly guest: GuestInstance;
  /** The bytes in a pointer, a `size_t` and a `long`. */
  readonly word: 4 | 8;
  state: EmscriptenState = freshState();
  readonly #setTempRet: IntegerFunction | undefined;

  constructor(guest: GuestInstance) {
    this.guest = guest;
    this.word = guest.layout.memories[0]?.is64 ? 8 : 4;
    const ours = guest.layout.imports.some(({ name }) => name === 'getTempRet0');
    this.#setTempRet = ours ? undefined : this.exported('_emscripten_tempret_set', 'setTempRet0');
  }

  /** The first of `names` that the module exports as a function. */
  exported(...names: string[]): IntegerFunction | undefined {
    const index = this.guest.find('function', ...names);
    if (index === undefined) return undefined;
    const { params } = signatureOf(this.guest.layout, index);
    return (...args) => call(this.guest.func(index), params, args);
  }

  /** Resolves a function pointer like `guest.funcAt`, but traps for a bad one, as `call_indirect` would. */
  functionAt(pointer: number): GuestFunction {
    try {
      return this.guest.funcAt(pointer);
    } catch (error) {
      if (!(error instanceof ActorError)) throw error;
      return this.trap(`it called a bad function pointer. ${error.message}`);
    }
  }

  callPointer(pointer: number, ...args: number[]): number {
    const func = this.functionAt(pointer);
    return call(func, signatureOf(this.guest.layout, Number(func.name)).params, args);
  }

  /**
   * Sets the second result of an import. Newer modules keep that value themselves, and older ones ask the host for
   * it.
   */
  setTempRet(value: number): void {
    if (this.#setTempRet) this.#setTempRet(value);
    else this.state.tempRet = value | 0;
  }

  /** A view of a C struct, which is valid until guest code runs again. */
  fields(pointer: number, length: number): DataView {
    return new DataView(this.guest.memory.view(pointer, length).buffer, pointer, length);
  }

  loadWord(pointer: number): number {
    const at = this.fields(pointer, this.word);
    return this.word === 8 ? Number(at.getBigUint64(0, true)) : at.getUint32(0, true);
  }

  store(pointer: number, value: number, bytes: 4 | 8 = this.word): void {
    const at = this.fields(pointer, bytes);
    if (bytes === 8) at.setBigInt64(0, BigInt(value), true);
    else at.setInt32(0, value, true);
  }

  /** The bytes of a C string. */
  string(pointer: number): Buffer {
    const { buffer, length } = this.guest.memory.terminated(pointer);
    this.guest.chargeBytes(length);
    return Buffer.from(buffer, pointer, length);
  }

  /** A C string, cut to fit in a message. */
  stringForMessage(pointer: number): string {
    return pointer === 0 ? '' : this.string(pointer).toString('utf8', 0, SHOWN_BYTES);
  }

  /**
   * Sets `errno` and gives -1, as a failing C function does. Only a module that exports the address of `errno`
   * learns the cause.
   */
  failWithErrno(errno: number): -1 {
    const errnoLocation = this.exported('__errno_location');
    if (errnoLocation) this.store(errnoLocation(), errno, 4);
    return -1;
  }

  /** Ends the call as a trap does, with the guest's stack in the message. */
  trap(why: string): never {
    return this.guest.host.fail(this.guest.failureOf(new WebAssembly.RuntimeError(why)));
  }
}
