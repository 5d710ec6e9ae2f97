import { type PreparedCommand, prepareCommand } from '../../../io/prepared-command.js';
import { ActorError, messageOf, show } from '../../../protocol/errors.js';
import { Command, NAMED_IMPORT } from '../../../protocol/messages.js';
import type { EncodedAnswer, ImportCodec } from '../../common/parent/convention.js';
import { SYSTEM_MODULE } from '../interface.js';
import { decodeUntrustedValue } from '../values/decode.js';
import { encodeArguments, encodeValue, UnsupportedValue } from '../values/encode.js';
import { MAX_BYTES, MAX_TEXT_LENGTH } from '../values/format.js';

/** Decodes a text and its bytes that a script has sent. */
function decode(text: unknown, bytes: unknown): unknown {
  try {
    if (typeof text !== 'string' || !(bytes === undefined || bytes instanceof Uint8Array))
      throw new TypeError('it is not a text with bytes');
    if (text.length > MAX_TEXT_LENGTH || (bytes?.length ?? 0) > MAX_BYTES)
      throw new TypeError('it is too large');
    return decodeUntrustedValue(text, bytes);
  } catch (cause) {
    const why = messageOf(cause).slice(0, 200);
    throw new ActorError('guest_error', `The script sent a value that cannot be read: ${why}`, { cause });
  }
}

/** The results of a call: one value, or none if the function gave `undefined`. */
export const decodeResults = (values: unknown[]): unknown[] =>
  values.length === 0 ? values : [decode(values[0], values[1])];

/** The command that calls a script's function. `finish` is given the encoded results. */
export function callCommand<T>(
  name: unknown,
  args: unknown,
  finish: PreparedCommand<T>['finish'],
  func = 0,
): PreparedCommand<T> {
  if (typeof name !== 'string')
    throw new ActorError(
      'invalid_args',
      `A script's functions are called by name, but the target is ${show(name)}`,
    );
  if (!Array.isArray(args))
    throw new ActorError('invalid_args', `The arguments must be an array, but are ${show(args)}`);
  try {
    return prepareCommand(Command.CallWithValues, [name, ...encodeArguments(args)], finish, func);
  } catch (error) {
    if (!(error instanceof UnsupportedValue)) throw error;
    const code = error.tooLarge ? 'limit_exceeded' : 'invalid_args';
    throw new ActorError(code, `Cannot call ${show(name)}: args${error.path} ${error.problem}`);
  }
}

function encodeAnswer(value: unknown): EncodedAnswer {
  try {
    return value === undefined ? [] : encodeValue(value);
  } catch (error) {
    if (error instanceof UnsupportedValue) return `result${error.path} ${error.problem}`;
    throw error;
  }
}

const NO_SIGNATURE = Object.freeze({ params: Object.freeze([]), results: Object.freeze([]) });

/** How the values of `host.MODULE.NAME(...)` cross. The worker sends the two names, and then the arguments. */
export const importCodec = (module: string, name: string): ImportCodec => ({
  entry: { kind: 'function', module, name, index: NAMED_IMPORT },
  signature: NO_SIGNATURE,
  systemFunction: module === SYSTEM_MODULE ? name : undefined,
  decodeArguments([, , text, bytes]) {
    const args = decode(text, bytes);
    if (!Array.isArray(args)) throw new TypeError('the script sent arguments that are no list');
    return args;
  },
  encodeResults(results) {
    if (!Array.isArray(results)) return `expected results to be an array, but got ${show(results)}`;
    return results.length > 1
      ? `expected one result or none, but got ${results.length}`
      : encodeAnswer(results[0]);
  },
  encodeReturned: encodeAnswer,
});
