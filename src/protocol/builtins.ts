import { type Import, type Layout, signatureOf } from './layout.js';
import { Rules } from './rules.js';

/** In the order that they are asked for an import. */
export const BUILTINS = ['wasi', 'emscripten', 'libc', 'porffor'] as const;
export type BuiltinName = (typeof BUILTINS)[number];

/** The import module of WASI's first snapshot, which came before preview 1. */
export const UNSTABLE_WASI = 'wasi_unstable';

/** The import modules that each built-in answers for. There, what nobody implements fails when called. */
const MODULES: Record<BuiltinName, readonly string[]> = {
  wasi: ['wasi_snapshot_preview1', UNSTABLE_WASI],
  emscripten: ['env', 'GOT.mem', 'GOT.func'],
  libc: ['env'],
  porffor: [''],
};

export const answersFor = (builtin: BuiltinName, module: string): boolean =>
  MODULES[builtin].includes(module);

const EMSCRIPTEN =
  /^(invoke_|_?emscripten_|__syscall_|__cxa_find_matching_catch|__resumeException|_\w+_js$|[gs]etTempRet0$|__(memory|table)_base$)/;
const LIBC =
  /^_?(v?s?n?printf|iprintf|__small_printf|puts|putchar|[mc]alloc|realloc|free|str[a-z]+|mem[a-z]+|atoi|to(low|upp)er|is(upper|alpha|space|graph|print|x?digit|alnum)|exit|abort|clock(_gettime)?|__cxa_(allocate_exception|throw))$/;
/** With their types, as other guests use these names for imports of their own. */
const ASSEMBLYSCRIPT =
  /^(trace i32,i32(,f64){5}:|(seed|Date\.now|performance\.now) :f64|console\.(log|info|debug|warn|error) i32:)$/;

/** The built-in that an import is most likely meant for. */
export function builtinFor({ kind, module, name, index }: Import, layout: Layout): BuiltinName | undefined {
  if (answersFor('wasi', module)) return 'wasi';
  if (module.startsWith('GOT.') || (module === 'env' && EMSCRIPTEN.test(name))) return 'emscripten';
  if (module === 'global' && (name === 'NaN' || name === 'Infinity')) return 'libc';
  if (module === 'env' && kind === 'function') {
    const { params, results } = signatureOf(layout, index);
    if (LIBC.test(name) || ASSEMBLYSCRIPT.test(`${name} ${params}:${results}`)) return 'libc';
  }
  return module === '' && layout.porffor ? 'porffor' : undefined;
}

/** Emscripten's highest optimization levels rename every import and export to a letter or two. */
export const isMinified = ({ imports, exports }: Layout): boolean =>
  imports.some(({ name }) => name === 'a') &&
  imports.every(({ module }) => module === 'a') &&
  [...imports, ...exports].some(({ kind }) => kind === 'memory') &&
  [...imports, ...exports].every(({ name }) => name.length <= 2 || name === 'memory');

/** A small module may import only plain C names, but still export what Emscripten's JavaScript calls. */
export const isEmscripten = (layout: Layout): boolean =>
  layout.side !== undefined ||
  layout.imports.some((entry) => builtinFor(entry, layout) === 'emscripten') ||
  layout.exports.some(({ name }) => /^(_?emscripten_stack_|stackAlloc$|setThrew$)/.test(name)) ||
  isMinified(layout);

type BuiltinsOption = 'auto' | readonly BuiltinName[];

/** The host's own ways to answer imports. */
interface HostAnswers {
  readonly onImport?: unknown;
  readonly imports?: object | undefined;
}

/**
 * Whether the WASI built-in may answer `wasi_unstable`. Under the first rules it did not, so programs answered
 * that module themselves. `'auto'` therefore leaves it to a host that has a way to.
 */
export function includesUnstableWasi(option: BuiltinsOption, rules: Rules, host: HostAnswers): boolean {
  if (rules === Rules.First) return false;
  return option !== 'auto' || !(host.onImport || Object.hasOwn(host.imports ?? {}, UNSTABLE_WASI));
}

/** The built-ins that `option` stands for. `'auto'` has the meaning that it has under `rules`. */
export function chooseBuiltins(
  layout: Layout,
  option: BuiltinsOption,
  rules: Rules = Rules.Current,
  host: HostAnswers = {},
): BuiltinName[] {
  if (option !== 'auto') return BUILTINS.filter((name) => option.includes(name));
  const unstable = includesUnstableWasi(option, rules, host);
  const imports = layout.imports.filter(({ module }) => unstable || module !== UNSTABLE_WASI);
  const wanted = new Set(imports.map((entry) => builtinFor(entry, layout)));
  if (isEmscripten(layout)) wanted.add('emscripten');
  // A side module has no allocator for strings and buffers.
  if (layout.side) wanted.add('libc');
  if (layout.porffor) wanted.add('porffor');
  return BUILTINS.filter((name) => wanted.has(name));
}
