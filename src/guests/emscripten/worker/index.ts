import { ActorError } from '../../../protocol/errors.js';
import { labelOf, signatureOf } from '../../../protocol/layout.js';
import type { Builtin } from '../../common/worker/builtin.js';
import { runConstructors } from '../../common/worker/constructors.js';
import type { BuiltinFactory, GuestInstance } from '../../common/worker/instance.js';
import { isEmscripten, isMinified } from '../kind.js';
import { heap, NO_HEAP } from './heap.js';
import { exceptions } from './jumps/exceptions.js';
import { setjmp } from './jumps/setjmp.js';
import { Unwinding } from './jumps/unwinding.js';
import { createImportResolver } from './library.js';
import { createMainRunner, process, syscall } from './process.js';
import { FixedAddress, Runtime } from './runtime.js';
import { SideModuleLinker } from './side-module.js';
import { repairStackLimits, setStackLimits } from './stack-limits.js';
import { loadState, saveState } from './state.js';
import { time } from './time/time.js';

const FIND_CATCH = /^_?(__cxa_find_matching_catch)(_\d+)?$/;

/** Throws if the module's names are minified and the user has not answered every import. */
function refuseMinified({ layout, setup }: GuestInstance): void {
  const open = layout.imports.find(({ kind, index }) => kind === 'function' && !setup.functions.has(index));
  if (!open || !isMinified(layout)) return;
  throw new ActorError(
    'link_failed',
    `Emscripten has minified the module's names, such as the import ${labelOf(open)}, so only the JavaScript ` +
      'built with it knows what they mean. Link it with -O2 or lower, or with -sSTANDALONE_WASM. ' +
      'To answer its imports yourself, give them all in imports, or leave out this built-in',
  );
}

/** The built-in that stands in for Emscripten's JavaScript, apart from its file system and browser libraries. */
const emscripten: BuiltinFactory = (guest) => {
  refuseMinified(guest);
  const { layout } = guest;
  const { imports, side } = layout;
  // Names such as `clock_gettime` mean something else to a module built for WAMR's C library.
  if (guest.setup.builtins.includes('libc') && !isEmscripten(layout)) return { func: () => undefined };

  const runtime = new Runtime(guest);
  const unwinding = new Unwinding(runtime);
  const linker = side && new SideModuleLinker(guest, side);
  const clauseCounts = imports
    .filter(({ kind, name }) => kind === 'function' && FIND_CATCH.test(name))
    .map(({ index }) => signatureOf(layout, index).params.length);
  const find = createImportResolver(
    {
      ...setjmp(runtime, unwinding),
      ...exceptions(runtime, unwinding, clauseCounts),
      ...heap(runtime),
      ...time(runtime),
      ...process(runtime),
      'getTempRet0 :i': () => runtime.state.tempRet,
      'setTempRet0 i'(value) {
        runtime.state.tempRet = value;
      },
    },
    runtime,
  );

  const builtin: Builtin = {
    heap: imports.some(({ name }) => name === 'emscripten_resize_heap') ? NO_HEAP : undefined,
    func(entry, signature) {
      if (entry.module !== 'env') return undefined;
      const name = entry.name.replace(FIND_CATCH, '$1');
      const letters = /^invoke_([vijfdp]+)$/.exec(name)?.[1];
      if (letters) return unwinding.invoker(letters, signature);
      if (name === '_emscripten_throw_longjmp') return unwinding.longjmp;
      // Releases differ in which names have a leading underscore.
      return (
        linker?.func(entry, signature) ??
        find(name, signature) ??
        find(name.replace(/^_/, ''), signature) ??
        syscall(name, signature)
      );
    },
    global(entry, { type, mutable }) {
      const value = type === 'i32' || type === 'i64' ? linker?.global(entry, mutable) : undefined;
      return type === 'i64' && value !== undefined ? BigInt(value) : value;
    },
    attach: () => linker?.attach(),
    initialize() {
      if (side) runtime.exported('emscripten_stack_set_limits')?.(side.stackTop, FixedAddress.end);
      else runtime.exported('emscripten_stack_init')?.();
      setStackLimits(runtime);
      runtime.exported('__wasm_apply_data_relocs')?.();
      runConstructors(guest);
    },
    restored: () => repairStackLimits(runtime),
    enterNestedCall: () => unwinding.enterNestedCall(),
    afterFailure() {
      Object.assign(runtime.state, { thrown: 0, uncaught: 0, caught: [] });
    },
    save: () => saveState(runtime.state),
    load(saved) {
      runtime.state = loadState(saved);
    },
  };
  const run = createMainRunner(runtime);
  return run ? { ...builtin, run } : builtin;
};

export default emscripten;
