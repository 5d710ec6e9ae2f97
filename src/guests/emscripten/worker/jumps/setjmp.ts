import { free, malloc } from '../../../common/worker/memory/allocator.js';
import type { EmscriptenLibrary } from '../library.js';
import type { Runtime } from '../runtime.js';
import type { Unwinding } from './unwinding.js';

/** The functions behind `setjmp` and `longjmp`. A main module contains them, and a side module imports them. */
export function setjmp(runtime: Runtime, unwinding: Unwinding): EmscriptenLibrary {
  const { guest, word } = runtime;
  const entryBytes = 2 * word;

  function longjmp(buffer: number, value: number): void {
    unwinding.setThrew(buffer, value || 1);
    unwinding.longjmp();
  }

  /**
   * Finds the position of `id` in a function's table, or else its end. The table has an id and a label for each
   * `setjmp` that the function has run, and then a zero.
   */
  function seek(table: number, size: number, id: number): number {
    let position = 0;
    for (; position < size; position++) {
      const found = runtime.loadWord(table + position * entryBytes);
      if (found === 0 || found === id) break;
    }
    guest.charge(position);
    return position;
  }

  function enlarge(table: number, size: number): number {
    const larger = malloc(guest, (2 * size + 1) * entryBytes);
    guest.memory.view(larger, size * entryBytes).set(guest.memory.view(table, size * entryBytes));
    free(guest, table);
    return larger;
  }

  const labelAt = (entry: number) => runtime.fields(entry + word, 4).getInt32(0, true);

  return {
    'emscripten_longjmp pi': longjmp,
    'emscripten_longjmp_jmpbuf pi': longjmp,
    'longjmp pi': longjmp,
    'saveSetjmp pipi:p'(buffer, label, given, size) {
      const position = seek(given, size, 0);
      const full = position === size;
      const table = full ? enlarge(given, size) : given;
      const entry = table + position * entryBytes;
      const id = (runtime.state.setjmps++ % 0xffffffff) + 1;
      runtime.store(buffer, id);
      runtime.store(entry, id);
      runtime.store(entry + word, label, 4);
      runtime.store(entry + entryBytes, 0);
      runtime.setTempRet(full ? 2 * size : size);
      return table;
    },
    'testSetjmp ppi:i'(id, table, size) {
      const position = seek(table, size, id);
      const entry = table + position * entryBytes;
      return position < size && runtime.loadWord(entry) !== 0 ? labelAt(entry) : 0;
    },
    // Since LLVM 19 the buffer itself holds the label, and an address in the frame of the caller.
    '__wasm_setjmp pip'(buffer, label, frame) {
      runtime.store(buffer, frame);
      runtime.store(buffer + word, label, 4);
    },
    '__wasm_setjmp_test pp:i': (buffer, frame) => (runtime.loadWord(buffer) === frame ? labelAt(buffer) : 0),
  };
}
