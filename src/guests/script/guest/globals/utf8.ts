/* UTF-8 conversion. It goes through the engine's own string functions, which are far faster than an interpreted loop. */

/** Methods that the engine has, and that the TypeScript library of this project does not describe. */
interface EngineString {
  toWellFormed(): string;
}
interface EngineBytes {
  toBase64(): string;
}
interface EngineBytesConstructor {
  fromBase64(text: string): Uint8Array<ArrayBuffer>;
}

/** Replaces each lone surrogate by U+FFFD. */
export const toWellFormed = (text: string): string => (text as unknown as EngineString).toWellFormed();

/** A string with one character for each byte. */
export const toBinaryString = (bytes: Uint8Array): string =>
  atob((bytes as unknown as EngineBytes).toBase64());

export function encodeUtf8(text: string): Uint8Array<ArrayBuffer> {
  const binary = unescape(encodeURIComponent(toWellFormed(text)));
  return (Uint8Array as unknown as EngineBytesConstructor).fromBase64(btoa(binary));
}

/** Decodes bytes, and calls `onInvalid` for the text to put in the place of each invalid sequence. */
export function decodeUtf8(bytes: Uint8Array, onInvalid: () => string = () => '\ufffd'): string {
  try {
    return decodeURIComponent(escape(toBinaryString(bytes)));
  } catch (error) {
    if (!(error instanceof URIError)) throw error;
  }
  let text = '';
  let validFrom = 0;
  for (let at = 0; at < bytes.length; ) {
    const needed = sequenceLength(bytes[at] ?? 0);
    const found = validPrefixLength(bytes, at);
    const next = at + Math.max(found, 1);
    if (needed === 0 || found < needed) {
      text += decodeUtf8(bytes.subarray(validFrom, at)) + onInvalid();
      validFrom = next;
    }
    at = next;
  }
  return text + decodeUtf8(bytes.subarray(validFrom));
}

/** How many bytes at the end are the start of a character that more bytes could complete. */
export function incompleteTailLength(bytes: Uint8Array): number {
  for (let length = 1; length <= Math.min(3, bytes.length); length++) {
    const at = bytes.length - length;
    if (sequenceLength(bytes[at] ?? 0) > length && validPrefixLength(bytes, at) === length) return length;
  }
  return 0;
}

/** The length of the sequence that a byte starts, or 0 if it can start none. */
function sequenceLength(lead: number): number {
  if (lead < 0x80) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  return lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
}

/** How many bytes from `at` are valid as the start of one character. */
function validPrefixLength(bytes: Uint8Array, at: number): number {
  const lead = bytes[at] ?? 0;
  const needed = sequenceLength(lead);
  // The second byte's range excludes overlong forms, surrogates, and code points past U+10FFFF.
  let low = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  let high = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  for (let length = 1; length < needed; length++) {
    const byte = bytes[at + length] ?? 0;
    if (byte < low || byte > high) return length;
    low = 0x80;
    high = 0xbf;
  }
  return needed;
}

/** The bytes of a buffer or a view, without a copy. Any other value gives `undefined`. */
export function bytesOf(value: unknown): Uint8Array | undefined {
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return value instanceof ArrayBuffer || value instanceof SharedArrayBuffer
    ? new Uint8Array(value)
    : undefined;
}
