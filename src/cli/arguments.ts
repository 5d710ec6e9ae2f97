import { ActorError, show } from '../protocol/errors.js';
import { fromText } from '../protocol/json.js';
import type { Signature, ValueType } from '../protocol/layout.js';
import { badArguments, canCross, cannotCross, type Value } from '../protocol/values.js';

/** Matches a word that is an option: it begins with a dash, but is not a negative number. */
export const OPTION = /^-(?![\d.]|inf|nan|$)/i;

const SPELLING: Partial<Record<ValueType, string>> = {
  i32: 'a decimal or 0x integer from -2^31 to 2^32-1',
  i64: 'a decimal or 0x integer from -2^63 to 2^64-1',
  f32: 'a number such as -1.5e3 of size up to 3.4e38, or nan, inf or -inf',
  f64: 'a number such as -1.5e3 of size up to 1.79e308, or nan, inf or -inf',
};

/** Parses command-line words as the arguments of the function `name`, according to its signature. */
export function parseArguments(name: string, signature: Signature, words: readonly string[]): Value[] {
  if (!canCross(signature)) throw cannotCross(show(name), signature);
  if (words.length !== signature.params.length) throw badArguments(show(name), signature, words);
  return signature.params.map((type, at) => {
    const value = fromText(type, words[at] as string);
    if (value !== undefined) return value;
    throw new ActorError(
      'invalid_args',
      `Cannot call ${show(name)}: argument ${at + 1} must be an ${type} (${SPELLING[type]}), but is ${show(words[at])}`,
    );
  });
}
