import type { ExportIndex } from '../../../io/calls.js';
import type { FunctionDescription } from '../../../io/functions.js';
import { firstValue, type PreparedCommand, prepareCommand } from '../../../io/prepared-command.js';
import { ActorError, messageOf, show } from '../../../protocol/errors.js';
import type { Signature } from '../../../protocol/layout.js';
import { Command } from '../../../protocol/messages.js';
import { showSignature } from '../../../protocol/values.js';
import type { ConventionFactory } from '../../common/parent/convention.js';
import { numericConvention } from '../../common/parent/numbers.js';
import { passesHandles } from '../kind.js';
import { toData } from './data.js';
import { hostFunctionCodec } from './host-functions.js';

/** Exports that have the type of a plug-in's function, but belong to its toolchain. */
const TOOLCHAIN_EXPORT = /^(_initialize|__wasm_call_ctors|asyncify_\w+)$/;

/** A plug-in's function has no parameters, since it reads its input through imports. It may return a status. */
const isPluginFunction = ({ params, results }: Signature): boolean =>
  params.length === 0 && (results.length === 0 || (results.length === 1 && results[0] === 'i32'));

const describe = (name: string): FunctionDescription => ({
  name,
  params: [{ name: 'input', type: 'unknown', form: 'text', optional: true }],
  returns: { type: 'Uint8Array', form: 'bytes' },
});

function callCommand<T>(
  index: ExportIndex,
  name: unknown,
  args: unknown,
  finish: PreparedCommand<T>['finish'],
): PreparedCommand<T> {
  const refuse = (why: string) => new ActorError('invalid_args', `Cannot call ${show(name)}: ${why}`);
  if (typeof name !== 'string') throw refuse("a plug-in's functions are called by name");
  const { index: func, signature } = index.callable(name);
  if (!isPluginFunction(signature))
    throw refuse(`it is ${showSignature(signature)}, but a plug-in's function is () -> (i32) or () -> ()`);
  if (!Array.isArray(args)) throw refuse(`the arguments must be an array, but are ${show(args)}`);
  if (args.length > 1) throw refuse(`it takes one input at most, but got ${args.length} arguments`);
  try {
    return prepareCommand(
      Command.CallWithValues,
      [args[0] === undefined ? '' : toData(args[0])],
      finish,
      func,
    );
  } catch (error) {
    throw refuse(`the input cannot be sent as JSON: ${messageOf(error)}`);
  }
}

/** With the built-in, a plug-in's functions take one input and give bytes. Without it, only numbers cross. */
const extismConvention: ConventionFactory = ({ layout, hasBuiltin }) => {
  const numeric = numericConvention(layout);
  if (!hasBuiltin) return numeric;
  const { index } = numeric;
  const names = [...index.functions]
    .filter(([name, { signature }]) => isPluginFunction(signature) && !TOOLCHAIN_EXPORT.test(name))
    .map(([name]) => name);
  return {
    index,
    takesValues: true,
    functions: names.map(describe),
    call: (target, args, finish) => callCommand(index, target, args, finish),
    callExport: (name, args) => callCommand(index, name, args, firstValue),
    ccall() {
      throw new ActorError(
        'unsupported_feature',
        'A plug-in needs no ccall: give its input to call or exports',
      );
    },
    imports: numeric.imports.map((codec) => (passesHandles(codec.entry) ? hostFunctionCodec(codec) : codec)),
    typeOf: (name) => (names.includes(name) ? '(input?: unknown): Promise<Uint8Array>' : ': never'),
  };
};

export default extismConvention;
