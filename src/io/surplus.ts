import { ActorError, show } from '../protocol/errors.js';

/**
 * True if the arguments come from a use such as `pointers.map(memory.free)`, whose index and array nobody
 * means to pass.
 */
const isFromArrayMethod = ([item, index, array, ...more]: readonly unknown[]): boolean =>
  more.length === 0 && Array.isArray(array) && Object.is(array[index as number], item);

/**
 * Returns an error if a method got more than `most` arguments. Options given there, such as a key, would be
 * silently lost.
 */
export function findSurplus(method: string, most: number, args: readonly unknown[]): ActorError | undefined {
  if (args.length <= most) return undefined;
  const surplus = args.slice(most).find((arg) => arg !== undefined);
  if (surplus === undefined || isFromArrayMethod(args)) return undefined;
  const count = ['no arguments', 'one argument'][most] ?? `at most ${most} arguments`;
  return new ActorError(
    'invalid_args',
    `${method} takes ${count}, but was also given ${show(surplus)}. Only call, ccall and cwrap take call options, in one object`,
  );
}

/** How many arguments each method of an actor and of its memory takes. */
const ARITY = {
  call: 3,
  ccall: 5,
  getGlobal: 1,
  setGlobal: 2,
  serialize: 0,
  deserialize: 1,
  send: 1,
  snapshot: 0,
  restore: 1,
  run: 0,
  getState: 0,
  describe: 0,
  size: 0,
  read: 2,
  write: 2,
  malloc: 1,
  free: 1,
  writeString: 1,
  readString: 2,
} as const;

export type Method = keyof typeof ARITY;

/** Throws if `method` was given more arguments than it takes. `args` are all of them. */
export function refuseSurplus(method: Method, args: readonly unknown[]): void {
  const surplus = findSurplus(method, ARITY[method], args);
  if (surplus) throw surplus;
}
