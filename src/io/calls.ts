import { ActorError, show } from '../protocol/errors.js';
import { type GlobalType, type Layout, type Signature, signatureOf } from '../protocol/layout.js';
import { Command } from '../protocol/messages.js';
import {
  badArguments,
  canCross,
  cannotCross,
  explainValue,
  isNumeric,
  toValue,
  toValues,
  type Value,
} from '../protocol/values.js';
import { firstValue, noop, type PreparedCommand, prepareCommand } from './prepared-command.js';

interface Callable {
  readonly index: number;
  readonly signature: Signature;
  readonly crosses: boolean;
}

const LISTED_NAMES = 12;

function missing(kind: string, name: unknown, names: Iterable<string>): ActorError {
  const all = [...names];
  const more = all.length > LISTED_NAMES ? ` and ${all.length - LISTED_NAMES} more` : '';
  const listed = all.length ? all.slice(0, LISTED_NAMES).map(show).join(', ') + more : 'none';
  return new ActorError(
    'function_not_found',
    `The module exports no ${kind} ${show(name)}. It has ${listed}`,
  );
}

function callIndirect<T>(
  position: number,
  args: unknown,
  finish: PreparedCommand<T>['finish'],
): PreparedCommand<T> {
  if (!Number.isInteger(position)) {
    throw new ActorError('invalid_args', `A table index must be a whole number, but is ${position}`);
  }
  if (!Array.isArray(args))
    throw new ActorError('invalid_args', `The arguments must be an array, but are ${show(args)}`);
  const values: unknown[] = [position, ...args];
  const bad = values.findIndex((value) => typeof value !== 'number' && typeof value !== 'bigint');
  if (bad < 0) return prepareCommand(Command.CallIndirect, values, finish);
  throw new ActorError(
    'invalid_args',
    `Cannot call table slot ${position}: argument ${bad} must be a number or a bigint, but is ${show(values[bad])}`,
  );
}

/** A module's exports by name. It validates calls and accesses to globals, and prepares their commands. */
export class ExportIndex {
  readonly layout: Layout;
  readonly functions = new Map<string, Callable>();
  /** The functions' names, as the keys of an object with no prototype. */
  readonly names: Record<string, unknown> = Object.create(null);
  readonly #globals = new Map<string, GlobalType & { index: number }>();

  /** `aliases` gives further names to exported functions. A real export of the same name wins. */
  constructor(layout: Layout, aliases: Readonly<Record<string, string>> = {}) {
    this.layout = layout;
    for (const { kind, name, index } of layout.exports) {
      if (kind === 'global') this.#globals.set(name, { ...(layout.globals[index] as GlobalType), index });
      if (kind !== 'function') continue;
      const signature = signatureOf(layout, index);
      this.functions.set(name, { index, signature, crosses: canCross(signature) });
      this.names[name] = undefined;
    }
    for (const [alias, name] of Object.entries(aliases)) {
      if (this.functions.has(alias)) continue;
      this.functions.set(alias, this.callable(name));
      this.names[alias] = undefined;
    }
  }

  callable(name: unknown): Callable {
    const found = this.functions.get(name as string);
    if (found?.crosses) return found;
    if (found) throw cannotCross(show(name), found.signature);
    if (typeof name === 'string') throw missing('function', name, this.functions.keys());
    throw new ActorError(
      'invalid_args',
      `The target must be an export's name or a table index, but is ${show(name)}`,
    );
  }

  call<T>(target: unknown, args: unknown, finish: PreparedCommand<T>['finish']): PreparedCommand<T> {
    if (typeof target === 'number' || typeof target === 'bigint')
      return callIndirect(Number(target), args, finish);
    const { index, signature } = this.callable(target);
    const values = toValues(signature.params, args);
    if (!values) throw badArguments(show(target), signature, args);
    return prepareCommand(Command.Call, values, finish, index);
  }

  getGlobal(name: string): PreparedCommand<Value> {
    return prepareCommand(Command.GetGlobal, [], firstValue<Value>, this.#global(name).index);
  }

  setGlobal(name: string, given: unknown): PreparedCommand<void> {
    const { index, type, mutable } = this.#global(name);
    if (!mutable) throw new ActorError('invalid_args', `The global ${show(name)} is immutable`);
    const value = toValue(type, given);
    if (value === undefined)
      throw new ActorError('invalid_args', `The global ${show(name)} ${explainValue(type, given)}`);
    return prepareCommand(Command.SetGlobal, [value], noop, index);
  }

  #global(name: string): GlobalType & { index: number } {
    const found = this.#globals.get(name);
    if (!found) throw missing('global', name, this.#globals.keys());
    if (isNumeric(found.type)) return found;
    throw new ActorError(
      'unsupported_feature',
      `The global ${show(name)} is a ${found.type}, which cannot cross between threads`,
    );
  }
}
