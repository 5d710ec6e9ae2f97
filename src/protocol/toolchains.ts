import { isEmscripten } from './builtins.js';
import { type Import, type Layout, labelOf } from './layout.js';

/** The toolchains that can be recognised, with the names that messages give them. */
export const TOOLCHAIN_NAMES = {
  'go-js': "Go's js target",
  'tinygo-js': "TinyGo's wasm target",
  'wasm-bindgen': 'wasm-bindgen',
  napi: 'napi-rs or emnapi',
  porffor: 'Porffor',
  emscripten: 'Emscripten',
  assemblyscript: 'AssemblyScript',
  tinygo: 'TinyGo',
  go: 'Go',
  rust: 'Rust',
  zig: 'Zig',
  clang: 'Clang',
} as const;

export type Toolchain = keyof typeof TOOLCHAIN_NAMES;

/** For each toolchain whose imports only its own JavaScript can answer, what to build instead. */
const ALTERNATIVES = {
  'go-js': 'build with GOOS=wasip1 GOARCH=wasm',
  'tinygo-js': 'build with -target=wasip1',
  'wasm-bindgen': 'build for wasm32-wasip1 or wasm32-unknown-unknown with plain extern "C" exports',
  napi: 'build for wasm32-wasip1 with plain C exports and no Node-API',
} as const;

type GluedToolchain = keyof typeof ALTERNATIVES;

/** The toolchain whose JavaScript an import is meant for. */
function glueOf({ module, name }: Import, { imports }: Layout): GluedToolchain | undefined {
  if (/^go(js)?$/.test(module) && /^(runtime\.|syscall\/js\.|debug$)/.test(name)) {
    // Go's own runtime imports no WASI for this target, and tells the time by other names.
    const isTinyGo = imports.some(
      (entry) => /^runtime\.(ticks|sleepTicks)$/.test(entry.name) || entry.module.startsWith('wasi_'),
    );
    return isTinyGo ? 'tinygo-js' : 'go-js';
  }
  if (/^wbg$|^__wbindgen_|_bg\.js$/.test(module) || /^__wb(g|indgen)_/.test(name)) return 'wasm-bindgen';
  if (/^(em)?napi$/.test(module) || (module === 'env' && /^(napi|node_api|_?emnapi)_/.test(name)))
    return 'napi';
  return undefined;
}

/** One sentence on why an import that is meant for a toolchain's JavaScript has no answer. Otherwise nothing. */
export function explainGlueImport(entry: Import, layout: Layout): string | undefined {
  const toolchain = glueOf(entry, layout);
  return (
    toolchain &&
    `The import ${labelOf(entry)} needs the JavaScript that comes with ${TOOLCHAIN_NAMES[toolchain]}, ` +
      `which wasm-actors does not run: ${ALTERNATIVES[toolchain]} instead`
  );
}

/** By a name in the `producers` section. Clang is last, as the others link in libraries that it compiled. */
const PRODUCERS: readonly [RegExp, Toolchain][] = [
  [/^wasm-bindgen$/, 'wasm-bindgen'],
  [/^TinyGo/i, 'tinygo'],
  [/^Go\b/, 'go'],
  [/^(Rust|rustc)$/, 'rust'],
  [/^zig\b/i, 'zig'],
  [/\bclang$/, 'clang'],
];

/** By the name of an export, which outlasts stripping. */
const EXPORTS: readonly [RegExp, Toolchain][] = [
  [/^__wb(g|indgen)_/, 'wasm-bindgen'],
  [/^(napi_register_wasm_v1$|__napi_register__)/, 'napi'],
  [/^(__rtti_base|__pin|__setArgumentsLength)$/, 'assemblyscript'],
  [/^go_scheduler$/, 'tinygo'],
];

/** AssemblyScript's `abort` takes a message, a file, a line and a column. C's takes nothing. */
function importsAssemblyScriptAbort({ imports, types, functions }: Layout): boolean {
  return imports.some(
    ({ kind, module, name, index }) =>
      kind === 'function' &&
      module === 'env' &&
      name === 'abort' &&
      types[functions[index] as number]?.params.length === 4,
  );
}

/**
 * The toolchain that built a module, as far as its imports, exports and `producers` section tell.
 * A stripped module that uses no toolchain's names, such as a plain Rust or C library, gives `undefined`.
 */
export function toolchainOf(layout: Layout): Toolchain | undefined {
  for (const entry of layout.imports) {
    const glued = glueOf(entry, layout);
    if (glued) return glued;
  }
  if (layout.porffor) return 'porffor';
  const exported = EXPORTS.find(([pattern]) => layout.exports.some(({ name }) => pattern.test(name)));
  if (exported) return exported[1];
  if (importsAssemblyScriptAbort(layout)) return 'assemblyscript';
  if (isEmscripten(layout)) return 'emscripten';
  return PRODUCERS.find(([pattern]) => layout.producers.some((name) => pattern.test(name)))?.[1];
}
