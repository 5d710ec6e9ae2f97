import type { Signature } from '../../protocol/layout.js';

type AnyFunction = (...args: unknown[]) => unknown;

/**
 * `value`, or the positive canonical NaN in place of any other. A JavaScript number can carry a NaN's sign and
 * payload, but whether it keeps them depends on how the engine happens to store it.
 */
export const canonicalNan = <T>(value: T): T => (Number.isNaN(value) ? (Number.NaN as T) : value);

/** Calls `func` with canonical NaNs, and gives its result, or its list of results, with canonical NaNs. */
export function callWithCanonicalNans(func: AnyFunction, args: readonly unknown[]): unknown {
  const result = func(...args.map(canonicalNan));
  return Array.isArray(result) ? result.map(canonicalNan) : canonicalNan(result);
}

/**
 * Wraps an import so that only canonical NaNs pass through it, in both directions. An import without floats needs no
 * wrapper.
 */
export function withCanonicalNans(func: AnyFunction, { params, results }: Signature): AnyFunction {
  const hasFloats = [...params, ...results].some((type) => type === 'f32' || type === 'f64');
  return hasFloats ? (...args) => callWithCanonicalNans(func, args) : func;
}
