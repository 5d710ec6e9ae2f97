import type { Capture } from '../../protocol/capture.js';
import type { Layout } from '../../protocol/layout.js';
import { Rules, type Setup } from '../../protocol/setup.js';

/** The key in a snapshot's `builtins` whose presence says that repeated imports shared one object. */
export const SHARED_IMPORTS = 'sharedImports';

/** Whether a module repeats an import that holds state. A tag holds none. */
export const repeatsState = ({ repeatedImports }: Layout): boolean =>
  repeatedImports.some(({ kind }) => kind !== 'tag');

/**
 * Whether repeated imports of one name share one object. Under the first rules each import had its own. A snapshot
 * from then has separate contents for each, which cannot be merged, so an instance that restores it keeps them
 * apart.
 */
export function sharesImports(layout: Layout, { rules }: Setup, capture: Capture | undefined): boolean {
  if (rules === Rules.First) return false;
  return !capture || !repeatsState(layout) || SHARED_IMPORTS in capture.builtins;
}
