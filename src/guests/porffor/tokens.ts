/**
 * The tags with which JavaScript values are encoded as a flat list of numbers and bytes, which the channel and the
 * journal carry unchanged. A value is one of these tags, followed by what the tag's comment lists. Journals store
 * the tags' numbers.
 */
export const Token = {
  Undefined: 0,
  Null: 1,
  /** 0 or 1 */
  Boolean: 2,
  /** the number */
  Number: 3,
  /** bytes */
  Latin1: 4,
  /** bytes */
  Utf16: 5,
  /** its decimal digits */
  BigInt: 6,
  /**
   * the position of an earlier object. Values with the tags from Array on are counted from 0, in the order in which
   * they begin.
   */
  Again: 7,
  /** count, that many values */
  Array: 8,
  /** count, that many keys, each with its value */
  Object: 9,
  /** as Array */
  Set: 10,
  /** as Object */
  Map: 11,
  /** milliseconds */
  Date: 12,
  /** the name of its class, bytes */
  Bytes: 13,
  /** the name of its class, the message as a value */
  Error: 14,
} as const;

export const MAX_BYTES = 2 ** 28;
export const MAX_DEPTH = 500;
export const MAX_TOKENS = 2 ** 22;

/** Decodes the bytes that follow a `Latin1` or `Utf16` token. */
export const textOf = (token: unknown, bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString(
    token === Token.Utf16 ? 'utf16le' : 'latin1',
  );
