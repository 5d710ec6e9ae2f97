import type { Capture } from '../../protocol/capture.js';
import type { Layout } from '../../protocol/layout.js';
import { Rules, type Setup } from '../../protocol/setup.js';

/** The entry among a snapshot's built-ins which says that repeated imports were one object. */
export const SHARED_IMPORTS = 'sharedImports';

/** Whether a module repeats an import that holds state. A tag holds none. */
export const repeatsState = ({ repeatedImports }: Layout): boolean =>
  repeatedImports.some(({ kind }) => kind !== 'tag');

/**
 * Whether an instance gets one object for the imports of one name. Under the first rules each import had its own.
 * A snapshot from then has contents for each, which cannot be merged, so its instance keeps them apart.
 */
export function sharesImports(layout: Layout, { rules }: Setup, capture: Capture | undefined): boolean {
  if (rules === Rules.First) return false;
  return !capture || !repeatsState(layout) || SHARED_IMPORTS in capture.builtins;
}
