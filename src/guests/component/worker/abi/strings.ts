import { isUtf8 } from 'node:buffer';
import { OBJECT_SIZE } from '../../values/limits.js';
import type { CallContext } from './context.js';
import { trap } from './trap.js';

/*
 * Lifts and lowers strings in the three encodings. A string from the host gets one allocation of its exact size. One
 * from another component gets the calls of `realloc` that the specification prescribes, since the guest can see them.
 */

/** In `latin1+utf16`, this bit of the length says that the string is in UTF-16. */
const UTF16_TAG = 2 ** 31;

/** Up to this length, a loop copies ASCII faster than a call into Node does. */
const SHORT = 24;

const BEYOND_ASCII = /[\u0080-\uffff]/;
const BEYOND_LATIN1 = /[\u0100-\uffff]/;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** A string on its way between components, whose `latin1+utf16` source held it in UTF-16. */
class WideString {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export function liftString(context: CallContext, pointer: number, taggedLength: number): string | WideString {
  const { memory } = context;
  const { encoding } = context.options;
  const isTagged = encoding === 'latin1+utf16' && taggedLength >= UTF16_TAG;
  const isWide = isTagged || encoding === 'utf16';
  const size = (isTagged ? taggedLength - UTF16_TAG : taggedLength) * (isWide ? 2 : 1);
  memory.check(pointer, size, encoding === 'utf8' ? 1 : 2, 'a string');
  context.count(OBJECT_SIZE + size);
  const end = pointer + size;
  if (encoding === 'utf8') {
    const text = memory.bytes.toString('utf8', pointer, end);
    // Decoding puts U+FFFD in place of what is invalid, so only a text with that character needs a second look.
    if (text.includes('\ufffd') && !isUtf8(memory.bytes.subarray(pointer, end)))
      throw trap('a string is invalid UTF-8');
    return text;
  }
  if (!isWide) return memory.bytes.toString('latin1', pointer, end);
  const text = memory.bytes.toString('utf16le', pointer, end);
  if (LONE_SURROGATE.test(text)) throw trap('a string is invalid UTF-16');
  return isTagged && context.peer !== 'host' ? new WideString(text) : text;
}

/** Shrinks a block to the size that was used, if that is less. */
const trim = ({ memory }: CallContext, pointer: number, size: number, alignment: number, used: number) =>
  used < size ? memory.reallocate(pointer, size, alignment, used) : pointer;

function copyUtf8(context: CallContext, text: string): number {
  const { memory } = context;
  const size = Buffer.byteLength(text);
  const pointer = memory.allocate(1, size);
  const { bytes } = memory;
  if (size === text.length && size <= SHORT)
    for (let at = 0; at < size; at++) bytes[pointer + at] = text.charCodeAt(at);
  else bytes.write(text, pointer, size, 'utf8');
  context.loweredLength = size;
  return pointer;
}

/** Starts with room for ASCII, and grows to the worst case at the first other character. */
function transcodeToUtf8(context: CallContext, text: string, worstBytesPerUnit: number): number {
  const { memory } = context;
  const first = memory.allocate(1, text.length);
  const stop = text.search(BEYOND_ASCII);
  const ascii = stop < 0 ? text.length : stop;
  memory.bytes.write(text, first, ascii, 'latin1');
  context.loweredLength = ascii;
  if (stop < 0) return first;
  const worst = worstBytesPerUnit * text.length;
  const pointer = memory.reallocate(first, text.length, 1, worst);
  context.loweredLength += memory.bytes.write(text.slice(ascii), pointer + ascii, worst - ascii, 'utf8');
  return trim(context, pointer, worst, 1, context.loweredLength);
}

/** `sourceUnits` is the string's length in its source's encoding, which is never less than that in UTF-16. */
function toUtf16(context: CallContext, text: string, sourceUnits: number): number {
  const { memory } = context;
  const pointer = memory.allocate(2, 2 * sourceUnits);
  memory.bytes.write(text, pointer, 2 * text.length, 'utf16le');
  context.loweredLength = text.length;
  return trim(context, pointer, 2 * sourceUnits, 2, 2 * text.length);
}

/** Starts with room for Latin-1, and widens what it has written at the first other character. */
function toLatin1OrUtf16(context: CallContext, text: string, sourceUnits: number): number {
  const { memory } = context;
  const first = memory.allocate(2, sourceUnits);
  const stop = text.search(BEYOND_LATIN1);
  const narrow = stop < 0 ? text.length : stop;
  memory.bytes.write(text, first, narrow, 'latin1');
  context.loweredLength = stop < 0 ? text.length : text.length + UTF16_TAG;
  if (stop < 0) return trim(context, first, sourceUnits, 2, narrow);
  const pointer = memory.reallocate(first, sourceUnits, 2, 2 * sourceUnits);
  const written = memory.bytes.toString('latin1', pointer, pointer + narrow);
  memory.bytes.write(written + text.slice(narrow), pointer, 2 * text.length, 'utf16le');
  return trim(context, pointer, 2 * sourceUnits, 2, 2 * text.length);
}

/** Starts with room for UTF-16, and narrows the string if Latin-1 turns out to be enough. */
function toUtf16OrLatin1(context: CallContext, text: string): number {
  const { memory } = context;
  const pointer = toUtf16(context, text, text.length);
  if (BEYOND_LATIN1.test(text)) {
    context.loweredLength += UTF16_TAG;
    return pointer;
  }
  memory.bytes.write(text, pointer, text.length, 'latin1');
  return memory.reallocate(pointer, 2 * text.length, 1, text.length);
}

/** Copies a string into the guest. Gives its pointer, and leaves its length in `context.loweredLength`. */
export function lowerString(context: CallContext, value: unknown): number {
  const isWide = typeof value !== 'string';
  const text = isWide ? (value as WideString).text : value;
  const { peer } = context;
  const { encoding } = context.options;
  context.charge(text.length);
  if (encoding === 'utf8') {
    if (peer === 'host' || peer === 'utf8') return copyUtf8(context, text);
    return transcodeToUtf8(context, text, isWide || peer === 'utf16' ? 3 : 2);
  }
  const sourceUnits = peer === 'utf8' ? Buffer.byteLength(text) : text.length;
  if (encoding === 'utf16') return toUtf16(context, text, sourceUnits);
  if (isWide || (peer === 'host' && BEYOND_LATIN1.test(text))) return toUtf16OrLatin1(context, text);
  return toLatin1OrUtf16(context, text, sourceUnits);
}
