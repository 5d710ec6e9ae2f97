const ERROR_TYPES = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const WRAPPER_TYPES = [Boolean, Number, String, BigInt];
const UNCLONEABLE_TYPES = [Promise, WeakMap, WeakSet, WeakRef, FinalizationRegistry, Symbol];

type Transferable = ArrayBuffer & { detached: boolean; transfer(): ArrayBuffer };
type ViewConstructor = new (buffer: ArrayBufferLike, offset: number, length: number) => ArrayBufferView;

const cloneError = (what: string) => new DOMException(`${what} could not be cloned.`, 'DataCloneError');

export function structuredClone(value: unknown, options?: { transfer?: Iterable<unknown> }): unknown {
  const transfer = [...(options?.transfer ?? [])] as Transferable[];
  for (const [index, buffer] of transfer.entries()) {
    if (!(buffer instanceof ArrayBuffer) || buffer.detached || transfer.indexOf(buffer) < index) {
      throw cloneError('An item of the transfer list');
    }
  }
  const copy = clone(value, new Map());
  for (const buffer of transfer) buffer.transfer();
  return copy;
}

/** `copies` maps each object that was met to its copy, which keeps cycles and shared references. */
function clone(value: unknown, copies: Map<object, object>): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') throw cloneError(`A ${typeof value}`);
  if (typeof value !== 'object' || value === null) return value;
  const known = copies.get(value);
  if (known) return known;

  const container = emptyContainer(value);
  const copy = container ?? cloneLeaf(value, copies);
  copies.set(value, copy);
  if (value instanceof Map && copy instanceof Map) {
    for (const [key, item] of [...value]) copy.set(clone(key, copies), clone(item, copies));
  } else if (value instanceof Set && copy instanceof Set) {
    for (const item of [...value]) copy.add(clone(item, copies));
  } else if (value instanceof Error) {
    if (Object.hasOwn(value, 'cause')) define(copy, 'cause', clone(value.cause, copies), false);
  } else if (container) {
    for (const [key, item] of Object.entries(value)) define(copy, key, clone(item, copies), true);
  }
  return copy;
}

/** Unlike assignment, this treats the key `__proto__` as any other. */
function define(target: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

/** An empty copy of a value that holds other values, or `undefined` for any other object. */
function emptyContainer(value: object): object | undefined {
  if (Array.isArray(value)) return new Array(value.length);
  if (value instanceof Map) return new Map();
  if (value instanceof Set) return new Set();
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype !== Object.prototype && isBuiltIn(value) ? undefined : {};
}

const isBuiltIn = (value: object): boolean =>
  ArrayBuffer.isView(value) ||
  [Date, RegExp, Error, ArrayBuffer, SharedArrayBuffer, ...WRAPPER_TYPES, ...UNCLONEABLE_TYPES].some(
    (type) => value instanceof type,
  );

function cloneLeaf(value: object, copies: Map<object, object>): object {
  if (value instanceof Date) return new Date(value.getTime());
  if (value instanceof RegExp) return new RegExp(value.source, value.flags);
  if (value instanceof SharedArrayBuffer) return value;
  if (value instanceof ArrayBuffer) {
    if ((value as Transferable).detached) throw cloneError('A detached ArrayBuffer');
    return value.slice(0);
  }
  if (ArrayBuffer.isView(value)) {
    // The tag names the built-in type even for an instance of a subclass.
    const type: ViewConstructor = Reflect.get(globalThis, Reflect.get(value, Symbol.toStringTag));
    const length = value instanceof DataView ? value.byteLength : (value as Uint8Array).length;
    return new type(clone(value.buffer, copies) as ArrayBufferLike, value.byteOffset, length);
  }
  if (value instanceof DOMException) return new DOMException(value.message, value.name);
  if (value instanceof Error) {
    const error = new (ERROR_TYPES.find(({ name }) => name === value.name) ?? Error)(value.message);
    define(error, 'stack', value.stack, false);
    return error;
  }
  if (WRAPPER_TYPES.some((type) => value instanceof type)) return Object(value.valueOf());
  throw cloneError(`A ${Reflect.get(value, Symbol.toStringTag)}`);
}
