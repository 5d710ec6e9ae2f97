import type { GuestFunction } from '../../../common/worker/builtin.js';
import type { FunctionType } from '../../types.js';
import { type BoundOptions, CallContext, type Peer } from './context.js';
import { functionAbiOf } from './function-abi.js';
import type { InstanceState } from './memory.js';
import { trap } from './trap.js';
import { type CoreValue, unsignedAt } from './value-abi.js';

/* `canon lift` and `canon lower`: the two conversions between a core function and a function of values. */

/** A function of values in their JavaScript form, in which a resource is its representation. */
export type Callee = (args: unknown[]) => unknown;

export function checkMayLeave(instance: InstanceState): void {
  if (!instance.mayLeave) throw trap('cannot leave component instance during its realloc or post-return');
}

/** Makes a function of values from a core function. `peer` is who calls it. */
export function liftFunction(
  type: FunctionType,
  core: GuestFunction,
  postReturn: GuestFunction | undefined,
  options: BoundOptions,
  peer: Peer,
): Callee {
  const { params, result } = functionAbiOf(type);
  const { memory, instance } = options;
  const resultIsFlat = result?.flat?.length === 1;
  return (args) => {
    const context = new CallContext(options, peer);
    const coreArgs: CoreValue[] = [];
    if (params.flat) params.lower(context, coreArgs, args);
    else {
      context.charge(params.size);
      const pointer = memory.allocate(params.alignment, params.size);
      params.store(context, pointer, args);
      coreArgs.push(pointer);
    }
    const returned = core(...coreArgs) as CoreValue;
    let value: unknown;
    if (resultIsFlat) value = result.lift(context, [returned], 0);
    else if (result) {
      const pointer = (returned as number) >>> 0;
      memory.check(pointer, result.size, result.alignment, 'a result');
      value = result.load(context, pointer);
    }
    context.settleFuel();
    if (context.borrows > 0) throw trap('borrowed handles remain at the end of the call');
    if (postReturn) {
      instance.mayLeave = false;
      postReturn(returned);
      instance.mayLeave = true;
    }
    return value;
  };
}

/** Makes a core function from a function of values. `peer` is who implements it. */
export function lowerFunction(
  type: FunctionType,
  callee: Callee,
  options: BoundOptions,
  peer: Peer,
): GuestFunction {
  const { params, result } = functionAbiOf(type);
  const { memory, instance } = options;
  const resultIsFlat = result?.flat?.length === 1;
  return (...given) => {
    checkMayLeave(instance);
    const coreArgs = given as CoreValue[];
    const context = new CallContext(options, peer);
    if (!params.flat)
      memory.check(unsignedAt(coreArgs, 0), params.size, params.alignment, 'a list of arguments');
    const args = params.flat
      ? params.lift(context, coreArgs, 0)
      : params.load(context, unsignedAt(coreArgs, 0));
    const value = callee(args as unknown[]);
    const coreResults: CoreValue[] = [];
    if (resultIsFlat) result.lower(context, coreResults, value);
    else if (result) {
      // The caller passes the place for a larger result as its last argument.
      const pointer = unsignedAt(coreArgs, coreArgs.length - 1);
      memory.check(pointer, result.size, result.alignment, 'a result');
      result.store(context, pointer, value);
    }
    context.settleFuel();
    context.endLending();
    return coreResults[0];
  };
}
