import { ActorError, show } from '../protocol/errors.js';
import type { Signature, ValueType } from '../protocol/layout.js';
import { Command } from '../protocol/messages.js';
import { explainValue, showSignature, toValue, type Value } from '../protocol/values.js';
import type { ExportIndex } from './calls.js';
import { type Bytes, copyOf, encodeTerminated, toText } from './memory.js';
import { nothing, type Order, order } from './order.js';

interface Arguments {
  number: Value;
  boolean: boolean;
  string: string | null | undefined | 0;
  array: Bytes | readonly number[] | null | undefined;
}

export type CParam = keyof Arguments;
export type CReturn = 'number' | 'boolean' | 'string' | null;
export type CArguments<Params extends readonly CParam[]> = {
  readonly [I in keyof Params]: Arguments[Params[I]];
};
export type CResult<Returns extends CReturn> = Returns extends string
  ? { number: Value; boolean: boolean; string: string }[Returns]
  : undefined;

const FINISH = new Map<unknown, (values: unknown[]) => unknown>([
  [null, nothing],
  ['number', ([value]) => value],
  ['boolean', ([value]) => Boolean(value)],
  ['string', toText],
]);

const isPointer = (type: ValueType | undefined): boolean => type === 'i32' || type === 'i64';
const isByte = (item: unknown): boolean =>
  Number.isInteger(item) && (item as number) >= -128 && (item as number) < 256;

/** A value or bytes for the worker, or the end of a sentence that says what is wrong. */
function convert(kind: unknown, type: ValueType, arg: unknown): Value | Uint8Array | string {
  if (kind === 'number') return toValue(type, arg) ?? explainValue(type, arg);
  if (kind === 'boolean') {
    return typeof arg === 'boolean'
      ? (toValue(type, Number(arg)) as Value)
      : `must be a boolean, but is ${show(arg)}`;
  }
  if (kind !== 'string' && kind !== 'array')
    return `has the type ${show(kind)}, not 'number', 'boolean', 'string' or 'array'`;
  if (!isPointer(type)) return `is an ${type}, which cannot be a pointer`;
  if (arg === null || arg === undefined || arg === 0) return toValue(type, 0) as Value;
  if (kind === 'string')
    return typeof arg === 'string' ? encodeTerminated(arg) : `must be a string or null, but is ${show(arg)}`;
  if (!Array.isArray(arg)) return copyOf(arg, 'array');
  return arg.every(isByte) ? copyOf(Uint8Array.from(arg), 'array') : 'must hold only bytes';
}

function findFault({ params, results }: Signature, returns: unknown, kinds: unknown, args: unknown) {
  if (!FINISH.has(returns))
    return `the return type must be 'number', 'boolean', 'string' or null, but is ${show(returns)}`;
  if (returns !== null && results.length !== 1) return `it has no one result to give as a ${returns}`;
  if (returns === 'string' && !isPointer(results[0])) return 'its result cannot be a pointer';
  if (!Array.isArray(kinds) || !Array.isArray(args)) return 'the types and the arguments must be arrays';
  if (kinds.length === params.length && args.length === params.length) return undefined;
  return `expected ${params.length} types and arguments, but got ${kinds.length} and ${args.length}`;
}

export function ccallOrder(
  exports: ExportIndex,
  name: string,
  returns: unknown,
  kinds: unknown,
  args: unknown,
): Order<unknown> {
  const { index, signature } = exports.callable(
    exports.functions.has(`_${name}`) && !exports.functions.has(name) ? `_${name}` : name,
  );
  const refuse = (why: string) =>
    new ActorError('invalid_args', `Cannot ccall ${show(name)} ${showSignature(signature)}: ${why}`);
  const fault = findFault(signature, returns, kinds, args);
  if (fault) throw refuse(fault);
  const values = signature.params.map((type, i) => {
    const value = convert((kinds as unknown[])[i], type, (args as unknown[])[i]);
    if (typeof value === 'string') throw refuse(`argument ${i + 1} ${value}`);
    return value;
  });
  return order(
    Command.CCall,
    [Number(returns === 'string'), ...values],
    FINISH.get(returns) ?? nothing,
    index,
  );
}
