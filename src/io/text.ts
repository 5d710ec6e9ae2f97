import { isUtf8 } from 'node:buffer';

/**
 * Detects the encoding of text by its byte-order mark, or else by a zero byte in the first character, which
 * in WAT and JSON is ASCII.
 */
export function encodingOf([first, second, third]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second && third === 0)) return 'utf-16be';
  return 'utf-8';
}

const utf8 = new TextDecoder();

/**
 * Parses JSON in UTF-8 or UTF-16, as editors and shells save it. An unknown code page is refused, as its text
 * would arrive changed.
 */
export function parseJson(bytes: Uint8Array): unknown {
  const encoding = encodingOf(bytes);
  if (encoding !== 'utf-8') return JSON.parse(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  if (!isUtf8(bytes)) throw new Error('its text is not UTF-8. Save it as UTF-8');
  return JSON.parse(utf8.decode(bytes));
}
