import type { ConventionFactory } from '../../common/parent/convention.js';
import { numericConvention } from '../../common/parent/numbers.js';
import { MAIN_EXPORT } from '../kind.js';
import { analyse } from './analysis.js';
import { porfforCommand } from './values.js';

/** A Porffor module's `exports` take and give JavaScript values. Its `call` and its imports stay numeric. */
const porfforConvention: ConventionFactory = ({ layout, bytes, hasBuiltin }) => {
  // Porffor's own wrapper calls the top-level code `main`.
  const numeric = numericConvention(layout, { main: MAIN_EXPORT });
  if (!hasBuiltin) return numeric;
  const { index } = numeric;
  const module = analyse(layout, bytes, index.callable(MAIN_EXPORT).index);
  return {
    ...numeric,
    takesValues: true,
    kindData: module,
    callExport: (name, args) => porfforCommand(index, name, args),
    // The binary records how many arguments a function takes, as two parameters each, but not their types.
    typeOf(name) {
      const { index: func, signature } = index.functions.get(name) ?? index.callable(name);
      const length = signature.params.length / 2 - (module.hidden.get(func) ?? 0);
      return `(${Array.from({ length }, (_, i) => `arg${i}?: unknown`).join(', ')}): Promise<unknown>`;
    },
  };
};

export default porfforConvention;
