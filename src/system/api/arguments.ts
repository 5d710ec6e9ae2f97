import { isAnyArrayBuffer, isDate } from 'node:util/types';
import { toJsonText } from '../../io/ccall/json-text.js';
import { viewOf } from '../../io/memory.js';
import { checkHeapRoom } from '../../io/msgpack.js';
import { isPlain } from '../../io/plain-object.js';
import { decodeState, encodeState, explainRefusal } from '../../io/state-codec.js';
import { ActorError, show } from '../../protocol/errors.js';
import type { Operation } from '../operation.js';

/**
 * Most calls pass a few numbers. A flat list up to this long is copied without tracking shared references.
 */
const MAX_FLAT_LENGTH = 100;

type Container = Record<string | number, unknown>;

const isContainer = (value: unknown): value is Container =>
  typeof value === 'object' && value !== null && (Array.isArray(value) || isPlain(value));

/**
 * Copies all the arrays and plain objects in `args`, and applies `leaf` to every other value. Each container
 * is copied once, so shared and circular references keep their shape. The walk is not recursive, so no depth
 * overflows the stack.
 */
export function mapArguments(args: unknown, leaf: (value: unknown) => unknown): unknown {
  if (Array.isArray(args) && args.length <= MAX_FLAT_LENGTH && !args.some(isContainer)) return args.map(leaf);
  const copies = new Map<Container, Container>();
  const visit = (value: unknown): unknown => {
    if (!isContainer(value)) return leaf(value);
    if (Array.isArray(value)) checkHeapRoom(value.length);
    if (!copies.has(value))
      copies.set(value, (Array.isArray(value) ? value.slice() : { ...value }) as Container);
    return copies.get(value);
  };
  const root = visit(args);
  // Visiting a copy's members adds further copies to the map, which this loop then reaches too.
  for (const copy of copies.values())
    for (const key of Array.isArray(copy) ? copy.keys() : Object.keys(copy)) copy[key] = visit(copy[key]);
  return root;
}

const copyBytes = (value: unknown): unknown =>
  typeof value === 'object' && (ArrayBuffer.isView(value) || isAnyArrayBuffer(value))
    ? new Uint8Array(viewOf(value, 'data'))
    : value;

/** Copies an argument deeply, because the caller may change it as soon as the method has returned. */
export const copyArgument = <T>(value: T): T => mapArguments(value, copyBytes) as T;

/**
 * Copies an instance of a class, which a guest can take only as JSON. The copy gives the JSON that the instance has
 * now. It keeps the class, so that a guest that takes no JSON still refuses it by name.
 */
function copyInstance(value: unknown): unknown {
  if (isPrimitive(value) || ArrayBuffer.isView(value) || isAnyArrayBuffer(value)) return copyBytes(value);
  if (isDate(value)) return new Date(value.getTime());
  try {
    const json: unknown = JSON.parse(toJsonText(value));
    return Object.create(Object.getPrototypeOf(value), { toJSON: { value: () => json } });
  } catch {
    // No guest takes this value, and the call will say why.
    return value;
  }
}

/** Like `copyArgument`, for arguments that may be sent as JSON. Dates and instances of classes are copied too. */
export const copyJsonArguments = <T>(args: T): T => mapArguments(args, copyInstance) as T;

const encodeList = (args: unknown): unknown => encodeState(args, { wrapperLevels: 1 });
const isPrimitive = (value: unknown): boolean => typeof value !== 'object' || value === null;

/** Copies the arguments of a guest's function. Maps, sets and dates are copied too, and bytes keep their class. */
export function copyValues<T>(args: T): T {
  if (Array.isArray(args) && args.length <= MAX_FLAT_LENGTH && args.every(isPrimitive))
    return args.slice() as T;
  try {
    return decodeState(encodeList(args)) as T;
  } catch (error) {
    if (!(error instanceof ActorError) || error.code !== 'unsupported_feature') throw error;
    // The refusal is left to the guest's calling convention, which can say what it takes.
    return copyJsonArguments(args);
  }
}

/** For a call with an argument that cannot be packed, says where that is and what is wrong with it. */
export function explainUnfitArgument(operation: Operation): string | undefined {
  if (operation.method !== 'call' && operation.method !== 'export') return undefined;
  const [name, args] = operation.args;
  try {
    encodeList(args);
    return undefined;
  } catch (error) {
    return explainRefusal(error as Error, `Cannot call ${show(name)}: args`);
  }
}
