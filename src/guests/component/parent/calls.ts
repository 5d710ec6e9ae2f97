import { type PreparedCommand, prepareCommand } from '../../../io/prepared-command.js';
import { ActorError, show } from '../../../protocol/errors.js';
import { Command } from '../../../protocol/messages.js';
import type { FunctionType } from '../types.js';
import { type HandleCodec, Misfit } from '../values/packing.js';
import { type FunctionCodec, functionCodecOf } from '../values/wire.js';

/** Makes the commands that call one exported function. */
export class FunctionCaller {
  readonly type: FunctionType;
  readonly #index: number;
  readonly #handles: HandleCodec;
  #codec: FunctionCodec | undefined;

  constructor(index: number, type: FunctionType, handles: HandleCodec) {
    this.type = type;
    this.#index = index;
    this.#handles = handles;
  }

  /** The results of a call that `prepare` has made: one value, or none if the function has no result. */
  decodeResults(encoded: unknown[]): unknown[] {
    return (this.#codec as FunctionCodec).results.decode(encoded, this.#handles);
  }

  readonly toBareResult = (encoded: unknown[]): unknown => this.decodeResults(encoded)[0];

  /** Checks and encodes the arguments. Options at their end may be left out. `finish` is given the encoded results. */
  prepare<T>(name: string, args: unknown, finish: PreparedCommand<T>['finish']): PreparedCommand<T> {
    if (!Array.isArray(args))
      throw new ActorError('invalid_args', `The arguments must be an array, but are ${show(args)}`);
    const { length } = this.type.params;
    if (args.length > length) {
      const takes = length === 1 ? '1 argument' : `${length} arguments`;
      throw new ActorError(
        'invalid_args',
        `Cannot call ${show(name)}: it takes ${takes}, but got ${args.length}`,
      );
    }
    try {
      this.#codec ??= functionCodecOf(this.type);
      const values = this.#codec.params.encode(args, this.#handles);
      return prepareCommand(Command.CallWithValues, values, finish, this.#index);
    } catch (thrown) {
      if (!(thrown instanceof Misfit)) throw thrown;
      const code = thrown.tooLarge ? 'limit_exceeded' : 'invalid_args';
      throw new ActorError(code, `Cannot call ${show(name)}: ${thrown.explanation}`);
    }
  }
}
