import type { Engine } from './engine.js';

/** The free room that a prepared heap has. */
const SPARE_BYTES = 256 * 1024;

/** Readies the heap after the top-level code, so that the actors that start from it change little of it. */
export function prepareHeap({ exports }: Engine): void {
  // A collection writes to every object, and so into every actor's checkpoint. The next one is therefore put off.
  exports.qjs_run_gc();
  exports.qjs_set_gc_threshold(Math.floor(exports.qjs_get_allocated_size() * 1.5) + SPARE_BYTES);
  // Memory that grows later keeps a thread from reusing the instance for the next actor.
  exports.wasm_free(exports.wasm_malloc(SPARE_BYTES));
}
