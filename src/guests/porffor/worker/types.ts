/* How Porffor 0.61 lays out its values. */

/** A value as Porffor passes it: an f64, which may be a pointer, and a `Type`. */
export type Pair = readonly [value: number, type: number];

export const Type = {
  Undefined: 0,
  Number: 1,
  Boolean: 2,
  BigInt: 4,
  Symbol: 5,
  Function: 6,
  Object: 7,
  RegExp: 9,
  Date: 10,
  Set: 11,
  Map: 12,
  ArrayBuffer: 13,
  Promise: 30,
  Utf16: 67,
  Array: 72,
  Latin1: 195,
} as const;

const numbered = <T>(first: number, items: T[]) => new Map(items.map((item, i) => [first + i, item]));

export const TYPED_ARRAYS = numbered(80, [
  Uint8ClampedArray,
  Uint8Array,
  Int8Array,
  Uint16Array,
  Int16Array,
  Uint32Array,
  Int32Array,
  BigUint64Array,
  BigInt64Array,
  Float32Array,
  Float64Array,
]);

/** The error classes by type number. The second stands for AggregateError, whose list of errors is kept elsewhere. */
export const ERRORS = numbered(36, [
  Error,
  Error,
  TypeError,
  ReferenceError,
  SyntaxError,
  RangeError,
  EvalError,
  URIError,
]);

/** Strings, arrays and buffers begin with their length. */
export const LENGTH_BYTES = 4;
/** The size of an item in an array: the f64, and a byte for the type. */
export const ITEM_BYTES = 9;
/** An object begins with its count in 16 bits, its flags and its prototype. */
export const OBJECT_BYTES = 8;
/** A property is the key's hash, the key, the f64, a byte of flags and one for the type. */
export const Property = { Key: 4, Value: 8, Flags: 16, Type: 17, Bytes: 18 } as const;
export const Flag = { Accessor: 1, Configurable: 2, Enumerable: 4, Writable: 8 } as const;
/** The top two bits of a property's key give its type. */
export const Key = { Utf16: 2, Symbol: 3, Shift: 30 } as const;
