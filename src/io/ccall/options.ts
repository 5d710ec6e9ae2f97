import { ActorError, show } from '../../protocol/errors.js';
import { findSurplus } from '../surplus.js';

const isOptions = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/**
 * Splits the options of a `ccall` into its own `free` and the general call options, which the caller must
 * validate.
 */
export function splitOptions<Options>(options: unknown): [free: boolean, rest: Options | undefined] {
  if (options === undefined) return [false, undefined];
  const invalid = (why: string) => new ActorError('invalid_options', `Invalid call options: ${why}`);
  if (!isOptions(options)) throw invalid(`expected an object, but got ${show(options)}`);
  const { free = false, ...rest } = options as { free?: unknown };
  if (typeof free !== 'boolean') throw invalid(`free must be a boolean, but is ${show(free)}`);
  return [free, rest as Options];
}

/** Makes the function that `cwrap` gives, from an actor's `ccall` and all that `cwrap` was passed. */
export function wrapCcall(ccall: (...args: never[]) => Promise<unknown>, given: readonly unknown[]) {
  const [name, returns, params, defaults] = given;
  const count = Array.isArray(params) ? params.length : 0;
  return (...args: unknown[]): Promise<never> => {
    const surplus = findSurplus('cwrap', 4, given);
    if (surplus) return Promise.reject(surplus);
    const last = args[count];
    const hasOptions = args.length === count + 1 && (last === undefined || isOptions(last));
    const own = hasOptions ? (args.pop() as object | undefined) : undefined;
    // Defaults that are not an object are passed on unchanged, so that `ccall` refuses them.
    const options =
      own && isOptions(defaults) ? { ...defaults, ...own } : defaults === undefined ? own : defaults;
    return Reflect.apply(ccall, undefined, [name, returns, params, args, options]);
  };
}
