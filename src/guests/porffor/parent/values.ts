import type { ExportIndex } from '../../../io/calls.js';
import { isPlain } from '../../../io/plain-object.js';
import { type PreparedCommand, prepareCommand } from '../../../io/prepared-command.js';
import { ActorError, show } from '../../../protocol/errors.js';
import { Command } from '../../../protocol/messages.js';
import { MAX_BYTES, MAX_DEPTH, MAX_TOKENS, Token, textOf } from '../tokens.js';

/** Porffor counts an object's properties in 16 bits. */
const MAX_PROPERTIES = 0xffff;
/** Porffor takes a bigint of this size or more for a pointer. */
const LARGE = 2n ** 51n;
const WIDE = /[^\0-\xff]/;

/** Encodes a call's arguments as tokens. Calls `refuse` for a value that Porffor cannot be given. */
function toTokens(args: readonly unknown[], refuse: (position: number, why: string) => never): unknown[] {
  const tokens: unknown[] = [];
  const seen = new Map<object, number>();
  let characters = 0;

  function put(value: unknown, position: number, depth: number): unknown {
    if (typeof value === 'string') characters += value.length;
    if (depth > MAX_DEPTH || tokens.length > MAX_TOKENS || characters > MAX_BYTES)
      refuse(position, 'is too large or too deeply nested');
    if (value === undefined) return tokens.push(Token.Undefined);
    if (value === null) return tokens.push(Token.Null);
    if (typeof value === 'boolean') return tokens.push(Token.Boolean, Number(value));
    if (typeof value === 'number') return tokens.push(Token.Number, value);
    if (typeof value === 'bigint' && value < LARGE && value > -LARGE)
      return tokens.push(Token.BigInt, String(value));
    if (typeof value === 'string') {
      const wide = WIDE.test(value);
      return tokens.push(wide ? Token.Utf16 : Token.Latin1, Buffer.from(value, wide ? 'utf16le' : 'latin1'));
    }
    if (typeof value !== 'object' || !(Array.isArray(value) || isPlain(value))) {
      const what =
        typeof value === 'object' ? `an instance of ${show(value.constructor?.name)}` : show(value);
      refuse(
        position,
        `${depth > 0 ? 'holds' : 'is'} ${what}. Porffor is given primitives, with bigints below 2^51, arrays and plain objects`,
      );
    }
    if (seen.has(value)) return tokens.push(Token.Again, seen.get(value));
    seen.set(value, seen.size);
    const items: unknown[] = Array.isArray(value) ? value : Object.entries(value).flat();
    if (items !== value && items.length / 2 > MAX_PROPERTIES) refuse(position, 'has too many properties');
    tokens.push(...(items === value ? [Token.Array, items.length] : [Token.Object, items.length / 2]));
    for (const item of items) put(item, position, depth + 1);
    return undefined;
  }

  for (const [position, arg] of args.entries()) put(arg, position, 0);
  return tokens;
}

/** Looks up a global class. That is safe because the worker, and never the guest, chooses the name. */
const classOf = <T>(name: unknown) => Reflect.get(globalThis, name as string) as new (from: unknown) => T;

/** Decodes the tokens of a result into a JavaScript value. */
function fromTokens(tokens: readonly unknown[]): unknown {
  const seen: unknown[] = [];
  let at = 0;
  const next = <T = number>() => tokens[at++] as T;

  function keep<T>(value: T): T {
    seen.push(value);
    return value;
  }

  function fill<T>(target: T, add: (target: T) => unknown): T {
    keep(target);
    for (let left = next(); left > 0; left--) add(target);
    return target;
  }

  function take(): unknown {
    const token = next();
    switch (token) {
      case Token.Null:
        return null;
      case Token.Boolean:
        return next() !== 0;
      case Token.Number:
        return next();
      case Token.Latin1:
      case Token.Utf16:
        return textOf(token, next<Uint8Array>());
      case Token.BigInt:
        return BigInt(next<string>());
      case Token.Again:
        return seen[next()];
      case Token.Array:
        return fill([] as unknown[], (list) => list.push(take()));
      case Token.Object:
        // Properties are defined and not assigned, so that `__proto__` is a key like any other.
        return fill({}, (object) =>
          Object.defineProperty(object, take() as string, {
            value: take(),
            writable: true,
            enumerable: true,
            configurable: true,
          }),
        );
      case Token.Set:
        return fill(new Set(), (set) => set.add(take()));
      case Token.Map:
        return fill(new Map(), (map) => map.set(take(), take()));
      case Token.Date:
        return keep(new Date(next()));
      case Token.Bytes: {
        const name = next<string>();
        const { buffer } = new Uint8Array(next<Uint8Array>());
        return keep(name === 'ArrayBuffer' ? buffer : new (classOf(name))(buffer));
      }
      case Token.Error:
        return keep(new (classOf(next()))(take()));
      default:
        return undefined;
    }
  }

  return take();
}

/** A call of a Porffor module's export that takes and gives JavaScript values. */
export function porfforCommand(
  exports: ExportIndex,
  name: string,
  args: readonly unknown[],
): PreparedCommand<unknown> {
  const tokens = toTokens(args, (position, why) => {
    throw new ActorError('invalid_args', `Cannot call ${show(name)}: argument ${position + 1} ${why}`);
  });
  return prepareCommand(Command.CallWithValues, tokens, fromTokens, exports.callable(name).index);
}
