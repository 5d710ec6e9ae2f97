import { splitOptions, wrapCcall } from '../../io/ccall/options.js';
import type { Memory } from '../../io/memory.js';
import { bindWithMembers } from '../../io/nested-exports.js';
import { type PublicMethod, refuseSurplus } from '../../io/surplus.js';
import { ActorError, show } from '../../protocol/errors.js';
import type { Value } from '../../protocol/values.js';
import { callSettingsFor } from '../../supervisor/options.js';
import { asActorError, type CallSettings } from '../../supervisor/pending-command.js';
import type { Exports } from '../../supervisor/types.js';
import type { AnswerOf, ArgsOf, Method, Operation, OperationTarget } from '../operation.js';
import { copyArgument, copyJsonArguments, copyValues } from './arguments.js';
import { checkKey, checkName } from './names.js';
import type { NamedActor, NamedCallOptions } from './types.js';

/**
 * Settings to check call options against. Only the actor knows whether it is metered, so any fuel passes
 * here.
 */
const ANY_CALL_SETTINGS = { fuel: 0 } as CallSettings;

/** Checks the options of a call to a named actor, and returns them unchanged. */
export function checkCallOptions(options: NamedCallOptions): NamedCallOptions {
  if (typeof options !== 'object' || options === null)
    throw new ActorError(
      'invalid_options',
      `Invalid call options: expected an object, but got ${show(options)}`,
    );
  const { key, ...rest } = options;
  if ('state' in rest || 'onImport' in rest) {
    throw new ActorError(
      'invalid_options',
      'Invalid call options: a named actor has its stored state and the onImport of open(). Pass context instead',
    );
  }
  callSettingsFor(ANY_CALL_SETTINGS, rest);
  if (key !== undefined) checkKey(key);
  return options;
}

/**
 * Builds an operation with `make` and performs it. Every failure is a rejection, never a throw. `make` runs
 * at once, because it reads values that the caller may change afterwards.
 */
export function ask<M extends Method>(
  executor: OperationTarget,
  make: () => Operation<M>,
): Promise<AnswerOf<M>> {
  try {
    const operation = make();
    checkName(operation.name);
    return executor.perform(operation);
  } catch (error) {
    return Promise.reject(asActorError(error));
  }
}

/** Creates the handle of a named actor. Each of its methods becomes an operation for `executor`. */
export function namedActor(executor: OperationTarget, name: string): NamedActor {
  const forward =
    <M extends Method & PublicMethod>(method: M) =>
    (...args: ArgsOf<M>): Promise<AnswerOf<M>> =>
      ask<M>(executor, () => {
        refuseSurplus(method, args);
        return { name, method, args: args.map((arg) => copyArgument(arg)) as ArgsOf<M> };
      });
  const ccall = (...given: unknown[]) =>
    ask<'ccall'>(executor, () => {
      refuseSurplus('ccall', given);
      const [func, returns, params, args, options] = given;
      const [free, rest] = splitOptions<NamedCallOptions>(options);
      // Defaults are filled in, so that calls that mean the same have the same fingerprint under a key.
      const call = [
        func,
        returns ?? null,
        copyArgument(params ?? []),
        copyJsonArguments(args ?? []),
        ...(free ? [true] : []),
      ];
      return { name, method: 'ccall', args: call as ArgsOf<'ccall'>, ...(rest && checkCallOptions(rest)) };
    });
  const bind =
    (func: string) =>
    (...args: Value[]) =>
      ask(executor, () => ({ name, method: 'export', args: [func, copyValues(args)] }));
  let exports: Exports | undefined;
  let memory: Memory | undefined;
  return {
    name,
    call: (
      ...given: [target: string | number | bigint, args?: readonly Value[], options?: NamedCallOptions]
    ) =>
      ask(executor, () => {
        refuseSurplus('call', given);
        const [target, args = [], options = {}] = given;
        return { name, method: 'call', args: [target, copyValues(args)], ...checkCallOptions(options) };
      }),
    get exports() {
      // The module is not known here, so every name gives a function. The exception is `then`, which would
      // make this object look like a promise.
      exports ??= new Proxy(
        {},
        {
          get: (_, key) =>
            typeof key === 'string' && key !== 'then' ? bindWithMembers(key, bind) : undefined,
        },
      );
      return exports;
    },
    get memory() {
      memory ??= {
        size: forward('size'),
        read: forward('read'),
        write: forward('write'),
        malloc: forward('malloc'),
        free: forward('free'),
        writeString: forward('writeString'),
        readString: forward('readString'),
      };
      return memory;
    },
    ccall: ccall as NamedActor['ccall'],
    cwrap: (...given: unknown[]) => wrapCcall(ccall, given),
    getGlobal: forward('getGlobal'),
    setGlobal: forward('setGlobal'),
    serialize: forward('serialize'),
    deserialize: forward('deserialize'),
    send: forward('send'),
    schedule: (...given: ArgsOf<'schedule'>) =>
      ask<'schedule'>(executor, () => {
        refuseSurplus('schedule', given);
        const [func, args = [], options = {}] = given;
        return { name, method: 'schedule', args: [func, copyValues(args), copyJsonArguments(options)] };
      }),
    scheduled: forward('scheduled'),
    unschedule: forward('unschedule'),
    getState: forward('getState'),
    snapshot: forward('snapshot'),
    restore: forward('restore'),
    describe: forward('describe'),
    history: forward('history') as NamedActor['history'],
    fields: forward('fields') as NamedActor['fields'],
    revert: forward('revert'),
  };
}
