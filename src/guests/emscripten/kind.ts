import type { Import, Layout } from '../../protocol/layout.js';
import type { GuestKind } from '../kind.js';

const OWN_IMPORTS =
  /^(invoke_|_?emscripten_|__syscall_|__cxa_find_matching_catch|__resumeException|_\w+_js$|[gs]etTempRet0$|__(memory|table)_base$)/;

const claims = ({ module, name }: Import): boolean =>
  module.startsWith('GOT.') || (module === 'env' && OWN_IMPORTS.test(name));

/** Whether every import and export has been renamed to a letter or two, as the highest optimization levels do. */
export const isMinified = ({ imports, exports }: Layout): boolean =>
  imports.some(({ name }) => name === 'a') &&
  imports.every(({ module }) => module === 'a') &&
  [...imports, ...exports].some(({ kind }) => kind === 'memory') &&
  [...imports, ...exports].every(({ name }) => name.length <= 2 || name === 'memory');

/** Whether Emscripten built the module. A small one may import only plain C names, so its exports count too. */
export const isEmscripten = (layout: Layout): boolean =>
  layout.side !== undefined ||
  layout.imports.some(claims) ||
  layout.exports.some(({ name }) => /^(_?emscripten_stack_|stackAlloc$|setThrew$)/.test(name)) ||
  isMinified(layout);

export const ALLOCATOR_ADVICE = 'Add _malloc,_free to its -sEXPORTED_FUNCTIONS';

/** Modules from Emscripten, which run here without the JavaScript that was built with them. */
export const emscripten: GuestKind<'emscripten'> = {
  name: 'emscripten',
  importModules: ['env', 'GOT.mem', 'GOT.func'],
  claims,
  isNeededBy: isEmscripten,
  toolchain: {
    id: 'emscripten',
    title: 'Emscripten',
    allocatorAdvice: ALLOCATOR_ADVICE,
    stack: { exportsAlloc: true },
  },
  explainStub: ({ name }) =>
    name.startsWith('invoke_') ? 'the function that it should call is skipped' : undefined,
  growsHeap: ({ module, name }) => module === 'env' && name === 'emscripten_resize_heap',
  stackExports: {
    save: ['stackSave', 'emscripten_stack_get_current'],
    restore: ['stackRestore', '_emscripten_stack_restore'],
    allocate: ['stackAlloc', '_emscripten_stack_alloc'],
    end: ['emscripten_stack_get_end'],
  },
};
