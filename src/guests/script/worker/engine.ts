import { Exhausted } from '../../../protocol/errors.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { ENGINE_EXPORTS, ENGINE_START } from '../interface.js';

/** The address of a box in the engine's memory that holds one value. Whoever is given a box must free it. */
export type Handle = number;

/** The values that pass between the engine and its host as they are. */
export type Primitive = string | number | Uint8Array | undefined;

type EngineExports = Record<
  (typeof ENGINE_EXPORTS)[number] | typeof ENGINE_START,
  (...args: (number | bigint)[]) => number
>;

export const outOfMemory = (): Exhausted =>
  new Exhausted(
    'memory',
    'The script ran out of memory. It may use limits.memoryBytes, and never more than 1 GiB',
  );

/** The engine gives a null pointer when it cannot allocate. */
function allocated(pointer: number): number {
  if (pointer === 0) throw outOfMemory();
  return pointer;
}

/** The C interface of quickjs-wasi, for one instance. It keeps no state outside the instance's memory. */
export class Engine {
  readonly exports: EngineExports;
  /** The address of eight words of the engine's memory, for lists of arguments and for lengths. */
  scratch = 0;
  readonly #guest: GuestInstance;
  #memory = Buffer.alloc(0);

  constructor(guest: GuestInstance) {
    this.#guest = guest;
    const entries = [...ENGINE_EXPORTS, ENGINE_START].map((name) => [
      name,
      guest.func(guest.find('function', name) as number),
    ]);
    this.exports = Object.fromEntries(entries);
  }

  /** A view of the whole memory. It is valid until the engine runs, since growth detaches it. */
  get memory(): Buffer {
    if (this.#memory.length === 0) this.#memory = Buffer.from(this.#guest.memory.buffer);
    return this.#memory;
  }

  allocate(size: number): number {
    return allocated(this.exports.wasm_malloc(size));
  }

  free(handle: Handle): void {
    this.exports.qjs_free_value(handle);
  }

  isException(handle: Handle): boolean {
    return this.exports.qjs_is_exception(handle) !== 0;
  }

  takeException(): Handle {
    return allocated(this.exports.qjs_get_exception());
  }

  /** Copies a value into the engine. */
  create(value: Primitive): Handle {
    const { exports } = this;
    if (value === undefined) return allocated(exports.qjs_get_undefined());
    if (typeof value === 'number') return allocated(exports.qjs_new_number(value));
    const isText = typeof value === 'string';
    const length = isText ? Buffer.byteLength(value) : value.length;
    const pointer = this.#store(value, length);
    const handle = isText
      ? exports.qjs_new_string(pointer, length)
      : exports.qjs_new_uint8_array(pointer, length);
    exports.wasm_free(pointer);
    if (this.isException(allocated(handle))) throw outOfMemory();
    return handle;
  }

  /** Copies a string, a number or an `ArrayBuffer` out of the engine. Anything else gives `undefined`. */
  read(handle: Handle): Primitive {
    const { exports, scratch } = this;
    if (exports.qjs_is_number(handle)) return exports.qjs_get_float64(handle);
    if (exports.qjs_is_string(handle)) {
      const pointer = allocated(exports.qjs_get_string_len(handle, scratch));
      const text = this.memory.toString('utf8', pointer, pointer + this.memory.readUInt32LE(scratch));
      exports.qjs_free_cstring(pointer);
      return text;
    }
    if (!exports.qjs_is_array_buffer(handle)) return undefined;
    const pointer = exports.qjs_get_array_buffer(handle, scratch);
    return this.#guest.memory.view(pointer, pointer && this.memory.readUInt32LE(scratch)).slice();
  }

  /** Runs a classic script. Gives its completion value, or the mark of an exception. */
  evaluate(code: Uint8Array, fileName: string): Handle {
    const source = this.#store(code, code.length);
    const name = this.#store(fileName, Buffer.byteLength(fileName));
    const result = this.exports.qjs_eval(source, code.length, name, 0);
    this.exports.wasm_free(source);
    this.exports.wasm_free(name);
    return allocated(result);
  }

  /** Calls a function with up to eight arguments, and frees those. Gives its result, or the mark of an exception. */
  call(func: Handle, args: readonly Handle[]): Handle {
    const { memory, scratch } = this;
    // The engine copies the list before it runs any code, so a nested call may use the same room.
    for (let i = 0; i < args.length; i++) memory.writeInt32LE(args[i] as Handle, scratch + 4 * i);
    const result = this.exports.qjs_call(func, func, args.length, scratch);
    for (const arg of args) this.free(arg);
    return allocated(result);
  }

  /** Creates a function that calls the import `host_call`. */
  createHostFunction(name: string): Handle {
    const pointer = this.#store(name, name.length);
    const func = this.exports.qjs_new_host_function(pointer, name.length, 0);
    this.exports.wasm_free(pointer);
    return allocated(func);
  }

  /** Raises an exception that no script can catch. The engine unwinds its own stack, and so stays usable. */
  throwUncatchable(): void {
    const { exports } = this;
    const error = allocated(exports.qjs_new_error());
    exports.JS_SetUncatchableError(exports.qjs_get_context_ptr(), this.memory.readBigInt64LE(error));
    this.free(exports.qjs_throw(error));
    this.free(error);
  }

  /** Copies text or bytes into a new block, and ends them with a NUL. */
  #store(value: string | Uint8Array, length: number): number {
    const pointer = this.allocate(length + 1);
    const { memory } = this;
    if (typeof value === 'string') memory.write(value, pointer, length);
    else memory.set(value, pointer);
    memory[pointer + length] = 0;
    return pointer;
  }
}
