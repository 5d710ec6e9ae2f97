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

/** Wraps an ES module in a function that returns its exports. esbuild's own wrapper forbids top-level await. */
export function toClassicScript(module: ParsedModule): { code: string; sourceMap: string } {
  rejectImports(module, 'only files and installed packages can be bundled');
  const { code, program, exports } = module;
  const body = withoutStatements(
    // A hashbang is valid only on the first line, which the header takes.
    code.replace(/^#!/, '//'),
    program.body.filter(({ type }) => type === 'ExportNamedDeclaration'),
  );
  const getters = [...exports].map(([name, local]) => `get ${JSON.stringify(name)}() { return ${local}; }`);
  const header = `(${usesTopLevelAwait(program) ? 'async ' : ''}function () { "use strict"; ${preloadGlobals(program)} ${REQUIRE}`;
  const footer = `return { __proto__: null, ${getters.join(', ')} }; })()`;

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
