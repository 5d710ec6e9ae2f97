import { type Import, type Layout, labelOf } from '../protocol/layout.js';
import type { Toolchain } from './kind.js';
import { KINDS } from './registry.js';

/* Recognises the toolchain that built a module, for advice in messages and for a few differences in behaviour. */

const EXPORT_A_PAIR = 'Export alloc(size) and dealloc(pointer, size)';
const FOR_GO = `${EXPORT_A_PAIR} with //go:wasmexport, and keep each block reachable until it is freed`;
const FOR_RUST = `${EXPORT_A_PAIR} as #[no_mangle] extern "C" functions over std::alloc`;
/** Go's stack pointer moves between goroutines and outlasts calls. */
const GO_STACK = { noPointer: true };

/** The toolchains that have no kind of guest to themselves, by their ids. */
const TOOLCHAINS = {
  'go-js': { title: "Go's js target", stack: GO_STACK },
  'tinygo-js': { title: "TinyGo's wasm target" },
  'wasm-bindgen': { title: 'wasm-bindgen', allocatorAdvice: FOR_RUST, stack: { exportsAlloc: true } },
  napi: { title: 'napi-rs or emnapi' },
  assemblyscript: { title: 'AssemblyScript', allocatorAdvice: 'Build it with --exportRuntime' },
  tinygo: { title: 'TinyGo', allocatorAdvice: FOR_GO },
  go: { title: 'Go', allocatorAdvice: FOR_GO, stack: GO_STACK },
  rust: { title: 'Rust', allocatorAdvice: FOR_RUST },
  zig: { title: 'Zig', allocatorAdvice: `${EXPORT_A_PAIR} over std.heap.wasm_allocator` },
  clang: { title: 'Clang', allocatorAdvice: 'Link it with -Wl,--export=malloc,--export=free' },
} satisfies Record<string, Omit<Toolchain, 'id'>>;

type ToolchainId = keyof typeof TOOLCHAINS;

const toolchainById = (id: ToolchainId): Toolchain => ({ id, ...TOOLCHAINS[id] });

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

/**
 * Explains in one sentence why an import that is meant for a toolchain's JavaScript has no answer. Gives `undefined`
 * for any other import.
 */
export function explainGlueImport(entry: Import, layout: Layout): string | undefined {
  const toolchain = glueOf(entry, layout);
  return (
    toolchain &&
    `The import ${labelOf(entry)} needs the JavaScript that comes with ${TOOLCHAINS[toolchain].title}, ` +
      `which wasm-actors does not run: ${ALTERNATIVES[toolchain]} instead`
  );
}

/**
 * Toolchains by a name in the `producers` section. Clang is last, as the others link in libraries that it compiled.
 */
const PRODUCERS: readonly [RegExp, ToolchainId][] = [
  [/^wasm-bindgen$/, 'wasm-bindgen'],
  [/^TinyGo/i, 'tinygo'],
  [/^Go\b/, 'go'],
  [/^(Rust|rustc)$/, 'rust'],
  [/^zig\b/i, 'zig'],
  [/\bclang$/, 'clang'],
];

/** Toolchains by the name of an export, which survives stripping. */
const EXPORTS: readonly [RegExp, ToolchainId][] = [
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
    if (glued) return toolchainById(glued);
  }
  const owner = KINDS.find((kind) => kind.toolchain && kind.owns?.(layout));
  if (owner) return owner.toolchain;
  const exported = EXPORTS.find(([pattern]) => layout.exports.some(({ name }) => pattern.test(name)));
  if (exported) return toolchainById(exported[1]);
  if (importsAssemblyScriptAbort(layout)) return toolchainById('assemblyscript');
  const needed = KINDS.find((kind) => kind.toolchain && kind.isNeededBy?.(layout));
  if (needed) return needed.toolchain;
  const producer = PRODUCERS.find(([pattern]) => layout.producers.some((name) => pattern.test(name)));
  return producer && toolchainById(producer[1]);
}

export const isAssemblyScript = (layout: Layout): boolean => toolchainOf(layout)?.id === 'assemblyscript';
