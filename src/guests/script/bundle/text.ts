import type { ImportDeclaration } from 'acorn';
import { COMMON_OPTIONS, GUEST_GLOBAL, GUEST_MODULE, runEsbuild } from './esbuild.js';
import { checkSize, MAX_BUNDLE_BYTES } from './limits.js';
import {
  descendantsOf,
  type EsbuildOutput,
  exportedName,
  importError,
  type ParsedModule,
  parseModule,
  rejectImports,
  withoutStatements,
} from './module.js';
import { checkNesting } from './nesting.js';

/** The file name that errors and stacks give to a script that came as text. */
const TEXT_FILE = 'script.ts';
const ONLY_GUEST = `a script that is given as text can import only "${GUEST_MODULE}"`;

/**
 * Compiles a script's text into one ES module without imports. The text may come from anyone, so it goes only to
 * esbuild's `transform`, which has no file system. `build` would follow glob imports and source map comments.
 */
export async function bundleText(text: string): Promise<EsbuildOutput> {
  checkSize("The script's text", Buffer.byteLength(text), MAX_BUNDLE_BYTES);
  checkNesting(text, TEXT_FILE);
  const output = await runEsbuild((esbuild) =>
    esbuild.transform(text.replace(/^\ufeff/, ''), {
      ...COMMON_OPTIONS,
      loader: 'ts',
      sourcefile: TEXT_FILE,
    }),
  );
  const module = parseModule(output);
  const imports = module.program.body.filter(
    (node): node is ImportDeclaration =>
      node.type === 'ImportDeclaration' && node.source.value === GUEST_MODULE,
  );
  rejectImports(module, ONLY_GUEST, imports);
  rejectRequires(module);
  if (imports.length === 0) return output;

  // A second pass replaces each use of an imported name, so that it is read from the global when it is needed.
  const code = withoutStatements(output.code, imports);
  const inlineMap = `//# sourceMappingURL=data:application/json;base64,${Buffer.from(output.map).toString('base64')}`;
  const { minifyWhitespace, lineLimit, sourcemap, sourcesContent, logLevel } = COMMON_OPTIONS;
  const define = Object.fromEntries(imports.flatMap(definitionsOf));
  return runEsbuild((esbuild) =>
    esbuild.transform(`${code}\n${inlineMap}`, {
      define,
      minifyWhitespace,
      lineLimit,
      sourcemap,
      sourcesContent,
      logLevel,
    }),
  );
}

/** Each name that the declaration binds, with the expression that replaces it. */
const definitionsOf = ({ specifiers }: ImportDeclaration): [string, string][] =>
  specifiers.map((specifier) => {
    const name = specifier.type === 'ImportSpecifier' ? exportedName(specifier.imported) : 'default';
    return [specifier.local.name, name === 'default' ? GUEST_GLOBAL : `${GUEST_GLOBAL}.${name}`];
  });

/** Refuses `require` of a fixed name, which is also what `import()` has become. A computed name fails when it runs. */
function rejectRequires(module: ParsedModule): void {
  for (const node of descendantsOf(module.program)) {
    if (node.type !== 'CallExpression' || node.callee.type !== 'Identifier' || node.callee.name !== 'require')
      continue;
    const [specifier] = node.arguments;
    if (specifier?.type === 'Literal' && specifier.value !== GUEST_MODULE)
      throw importError(module, specifier, ONLY_GUEST);
  }
}
