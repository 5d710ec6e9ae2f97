import { ActorError } from '../../../../protocol/errors.js';
import { free, malloc } from '../../../common/worker/memory/allocator.js';
import type { EmscriptenLibrary } from '../library.js';
import type { Runtime } from '../runtime.js';
import { describe, isPointer } from './typeinfo.js';
import type { Unwinding } from './unwinding.js';

/** The words of the header that lies before a thrown object, as Emscripten's libc++abi has it. */
const HeaderField = { references: 0, type: 1, destructor: 2, adjusted: 4 } as const;
const HEADER_WORDS = 6;
/**
 * The most catch blocks that may be open at once. Their list lies outside the memory cap. Each real handler takes a
 * stack frame, and the stack holds fewer than this.
 */
const MAX_HANDLERS = 65_536;

/**
 * C++ exceptions as `-fexceptions` compiles them. A throw holds one reference to its object, which passes to
 * the handler that catches it. Older releases import the functions that allocate and count; newer ones have them.
 */
export function exceptions(
  runtime: Runtime,
  unwinding: Unwinding,
  clauseCounts: readonly number[],
): EmscriptenLibrary {
  const { guest, word } = runtime;
  const headerBytes = HEADER_WORDS * word;
  const canCatch = runtime.exported('__cxa_can_catch');
  const ownRelease = runtime.exported('__cxa_decrement_exception_refcount');
  const discard = runtime.exported('__cxa_free_exception') ?? ((object) => free(guest, object - headerBytes));

  const addressOf = (object: number, field: number) => object - headerBytes + field * word;
  const get = (object: number, field: number) => runtime.loadWord(addressOf(object, field));
  const set = (object: number, field: number, value: number) =>
    runtime.store(addressOf(object, field), value);

  function retain(object: number): number {
    if (object !== 0) set(object, HeaderField.references, get(object, HeaderField.references) + 1);
    return object;
  }

  function release(object: number): void {
    if (object === 0) return;
    if (ownRelease) return void ownRelease(object);
    const left = get(object, HeaderField.references) - 1;
    set(object, HeaderField.references, left);
    if (left !== 0) return;
    const destructor = get(object, HeaderField.destructor);
    if (destructor !== 0) runtime.callPointer(destructor, object);
    discard(object);
  }

  /** Unwinds to the nearest `invoke_*`, or traps if there is none. */
  function resume(object: number): never {
    runtime.state.thrown = object;
    if (unwinding.canCatchJump) unwinding.jump();
    const what = describe(runtime, object, get(object, HeaderField.type));
    // The actor lives on, so the object must not leak.
    release(object);
    return runtime.trap(`it threw ${what} and did not catch it`);
  }

  function raise(object: number): never {
    runtime.state.uncaught++;
    return resume(object);
  }

  /** Whether a clause for `wanted` takes the object. If so, `adjusted` is what its handler is to be given. */
  function matches(object: number, type: number, wanted: number): boolean {
    if (wanted === type) {
      if (isPointer(runtime, type)) set(object, HeaderField.adjusted, runtime.loadWord(object));
      return true;
    }
    if (canCatch) return canCatch(wanted, type, addressOf(object, HeaderField.adjusted)) !== 0;
    throw new ActorError(
      'import_failed',
      'The module exports no __cxa_can_catch, so it cannot match an exception. Link it with -fexceptions',
    );
  }

  /**
   * Finds the clause of a landing pad that takes the thrown object. `clauses` are their types, with 0 for `catch
   * (...)`. Gives the object, with the matched type as a second result.
   */
  function findCatch(...clauses: number[]): number {
    const object = runtime.state.thrown;
    const type = object && get(object, HeaderField.type);
    if (object !== 0) set(object, HeaderField.adjusted, object);
    const matchedType = type && clauses.find((wanted) => wanted === 0 || matches(object, type, wanted));
    runtime.setTempRet(matchedType || type);
    return object;
  }

  const current = () => runtime.state.caught.at(-1) ?? 0;

  return {
    ...Object.fromEntries(
      clauseCounts.map((n) => [`__cxa_find_matching_catch ${'p'.repeat(n)}:p`, findCatch]),
    ),
    '__cxa_allocate_exception p:p'(size) {
      const block = malloc(guest, headerBytes + size);
      guest.memory.view(block, headerBytes).fill(0);
      return block + headerBytes;
    },
    '__cxa_free_exception p': discard,
    '__cxa_increment_exception_refcount p': retain,
    '__cxa_decrement_exception_refcount p': release,
    '__cxa_throw ppp'(object, type, destructor) {
      set(object, HeaderField.references, 1);
      set(object, HeaderField.type, type);
      set(object, HeaderField.destructor, destructor);
      raise(object);
    },
    __cxa_rethrow: () => raise(retain(current() || runtime.trap('it ran `throw;` outside any handler'))),
    '__cxa_rethrow_primary_exception p': (object) => object && raise(retain(object)),
    '__resumeException p': resume,
    '__cxa_begin_catch p:p'(object) {
      const { state } = runtime;
      if (state.caught.length >= MAX_HANDLERS)
        runtime.trap(`it is in over ${MAX_HANDLERS} catch blocks at once`);
      const adjusted = get(object, HeaderField.adjusted);
      state.caught.push(object);
      state.uncaught = Math.max(state.uncaught - 1, 0);
      state.thrown = 0;
      return adjusted;
    },
    __cxa_end_catch: () => release(runtime.state.caught.pop() ?? 0),
    '__cxa_get_exception_ptr p:p': (object) => get(object, HeaderField.adjusted),
    '__cxa_current_primary_exception :p': () => retain(current()),
    '__cxa_current_exception_type :p': () => current() && get(current(), HeaderField.type),
    '__cxa_uncaught_exceptions :i': () => runtime.state.uncaught,
    '__cxa_uncaught_exception :i': () => Math.sign(runtime.state.uncaught),
    '__cxa_call_unexpected p': () => runtime.trap('a C++ exception broke an exception specification'),
    'llvm_eh_typeid_for p:i': (type) => type,
  };
}
