import type { Layout } from '../../../protocol/layout.js';
import { ownerOf } from '../../registry.js';
import type { CallingConvention, ConventionFactory, LinkingPlanner, SourceCompiler } from './convention.js';
import { numericConvention } from './numbers.js';

/** For each module, its conventions by the built-ins that matter to the kind that owns it. */
const cache = new WeakMap<Layout, Map<string, CallingConvention>>();

/** build.js expands this import into one for each kind's folder. */
const importParentPart = (
  name: string,
): Promise<{ default: ConventionFactory; compileSource?: SourceCompiler }> =>
  import(`../../${name}/parent/index.js`);

/** The compiler of a kind that has `sourceCode`. */
export async function loadSourceCompiler(kind: string): Promise<SourceCompiler> {
  return (await importParentPart(kind)).compileSource as SourceCompiler;
}

/** The planner of a kind that has `holdsModules`. */
export async function loadLinkingPlanner(name: string): Promise<LinkingPlanner> {
  return (await import(`../../${name}/parent/linking.js`)).planLinking;
}

/** The calling convention of a module that runs with these built-ins. A kind's code is loaded on first use. */
export async function loadConvention(
  layout: Layout,
  bytes: Uint8Array,
  builtins: readonly string[],
  plan?: unknown,
): Promise<CallingConvention> {
  const owner = ownerOf(layout);
  const hasBuiltin = owner !== undefined && builtins.includes(owner.name);
  const optionalBuiltins = (owner?.optionalBuiltins ?? []).filter((name) => builtins.includes(name));
  const key = [hasBuiltin, ...optionalBuiltins].join();
  const known = cache.get(layout) ?? new Map<string, CallingConvention>();
  cache.set(layout, known);
  const convention =
    known.get(key) ??
    (owner
      ? (await importParentPart(owner.name)).default({ layout, bytes, plan, hasBuiltin, optionalBuiltins })
      : numericConvention(layout));
  known.set(key, convention);
  return convention;
}
