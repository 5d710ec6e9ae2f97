import { ActorError, show } from '../../../protocol/errors.js';
import { signatureOf } from '../../../protocol/layout.js';
import { badArguments, toValues } from '../../../protocol/values.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import type { PorfforModule } from '../kind.js';
import { Token, textOf } from '../tokens.js';
import { itemAt, readValue } from './reading.js';
import { type Pair, Type } from './types.js';

const UNDEFINED: Pair = [0, Type.Undefined];
const FULFILLED = 1;
const REJECTED = 2;
const MAX_MESSAGE_LENGTH = 2000;

/** The methods of `WebAssembly.Exception`, which TypeScript's library lacks. */
interface WasmException {
  is?(tag: unknown): boolean;
  getArg(tag: unknown, index: number): number;
}

/** Describes a thrown value, given as tokens, for a message. */
function describe([token, first, ...rest]: unknown[]): string {
  if (token === Token.Error) return `${first}: ${describe(rest)}`;
  if (token === Token.Latin1 || token === Token.Utf16)
    return textOf(
      token,
      (first as Uint8Array).subarray(0, MAX_MESSAGE_LENGTH * (token === Token.Utf16 ? 2 : 1)),
    );
  if (token === Token.Number || token === Token.BigInt) return String(first);
  if (token === Token.Boolean) return String(first !== 0);
  if (token === Token.Undefined || token === Token.Null) return token === Token.Null ? 'null' : 'undefined';
  // A plain object may have a message too.
  const at = rest.findIndex((key, i) => key instanceof Uint8Array && textOf(rest[i - 1], key) === 'message');
  return token === Token.Object && at >= 0 ? describe(rest.slice(at + 1, at + 3)) : 'an object';
}

function errorForThrown(guest: GuestInstance, pair: Pair): ActorError {
  let what = 'a value that cannot be shown';
  try {
    what = describe(readValue(guest, pair));
  } catch (error) {
    if (!(error instanceof ActorError)) throw error;
  }
  return new ActorError('wasm_trap', `The guest threw ${what}`);
}

/**
 * Gives a promise's result, and any other value as it is. Porffor stores a promise as an array of its result and its
 * state.
 */
function unwrapPromise(guest: GuestInstance, pair: Pair): Pair {
  if (pair[1] !== Type.Promise) return pair;
  const result = itemAt(guest, pair[0] >>> 0, 0);
  const [state] = itemAt(guest, pair[0] >>> 0, 1);
  if (state === FULFILLED) return result;
  if (state === REJECTED) throw errorForThrown(guest, result);
  throw new ActorError(
    'unsupported_feature',
    'The guest gave a promise that is still pending. Porffor runs promise jobs only at the end of the top-level code',
  );
}

/** Calls a function of the guest. As in JavaScript, missing arguments are undefined and extra ones are dropped. */
export function call(
  guest: GuestInstance,
  { hidden, main }: PorfforModule,
  func: number,
  args: readonly Pair[],
): Pair {
  const signature = signatureOf(guest.layout, func);
  const skipped = hidden.get(func) ?? 0;
  const given = signature.params.map((_, i) => (args[(i >> 1) - skipped] ?? UNDEFINED)[i & 1]);
  const values = toValues(signature.params, given);
  if (!values) throw badArguments(`function ${show(func)}`, signature, given);
  try {
    // A function with a declared return type returns only the value, and not its type.
    const [value, type = Type.Number] = guest.invoke(guest.func(func), values);
    const result: Pair = value === undefined ? UNDEFINED : [Number(value), Number(type)];
    // The last statement of the top level is often a promise that nobody is meant to wait for.
    return func === main && type === Type.Promise ? UNDEFINED : unwrapPromise(guest, result);
  } catch (error) {
    const thrown = error as WasmException;
    const index = guest.find('tag', '0');
    const tag = index === undefined ? undefined : guest.tag(index);
    if (!tag || !thrown.is?.(tag)) throw error;
    throw errorForThrown(guest, [thrown.getArg(tag, 0), thrown.getArg(tag, 1)]);
  }
}
