import type { AnyNode } from 'acorn';
import { GUEST_GLOBAL, GUEST_MODULE } from './esbuild.js';
import { descendantsOf, type ParsedModule, rejectImports, withoutStatements } from './module.js';
import { preloadGlobals } from './preload.js';
import { portablePath } from './source-map.js';

/** Answers each `require` and `import()` that bundling could not resolve. */
const REQUIRE =
  `const require = (name) => { if (name === "${GUEST_MODULE}") return ${GUEST_GLOBAL}; ` +
  `throw Object.assign(new Error('Cannot import "' + name + '": it was not bundled with the script'), ` +
  '{ code: "MODULE_NOT_FOUND" }); };';

/** A compiler marks the CommonJS that it makes of an ES module. In any other, `module.exports` is the default export. */
const COMMON_JS_NAMESPACE = '__default?.__esModule ? __default : { __proto__: null, default: __default }';

/** Replaces the words `export default` at `start` by as many characters, so that the source map still holds. */
const assignCommonJsExports = (code: string, start: number): string =>
  code.slice(0, start) + code.slice(start).replace('export default', 'var __default=');

/** Wraps an ES module in a function that returns its exports. esbuild's own wrapper forbids top-level await. */
export function toClassicScript(module: ParsedModule): { code: string; sourceMap: string } {
  rejectImports(module, 'only files and installed packages can be bundled');
  const { code, program, exports } = module;
  // esbuild prints this statement only for a CommonJS script. Its value is `module.exports`.
  const commonJs = program.body.find(({ type }) => type === 'ExportDefaultDeclaration');
  const body = withoutStatements(
    // A hashbang is valid only on the first line, which the header takes.
    (commonJs ? assignCommonJsExports(code, commonJs.start) : code).replace(/^#!/, '//'),
    program.body.filter(({ type }) => type === 'ExportNamedDeclaration'),
  );
  const getters = [...exports].map(([name, local]) => `get ${JSON.stringify(name)}() { return ${local}; }`);
  const namespace = commonJs ? COMMON_JS_NAMESPACE : `{ __proto__: null, ${getters.join(', ')} }`;
  const isAsync = usesTopLevelAwait(program);
  const header = `(${isAsync ? 'async ' : ''}function () { "use strict"; ${preloadGlobals(program)} ${REQUIRE}`;
  // The list keeps a module that exports `then` from being taken for a promise.
  const footer = `return ${isAsync ? `[${namespace}]` : namespace}; })()`;

  const { sources, names, mappings } = JSON.parse(module.map) as {
    sources: string[];
    names: string[];
    mappings: string;
  };
  return {
    code: `${header}\n${body}\n${footer}`,
    // The semicolon stands for the header's line.
    sourceMap: JSON.stringify({
      version: 3,
      sources: sources.map(portablePath),
      names,
      mappings: `;${mappings}`,
    }),
  };
}

function usesTopLevelAwait(program: AnyNode): boolean {
  for (const node of descendantsOf(program, ({ type }) => type.includes('Function'))) {
    if (node.type === 'AwaitExpression' || (node.type === 'ForOfStatement' && node.await)) return true;
  }
  return false;
}
