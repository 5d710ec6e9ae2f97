import { isUtf8 } from 'node:buffer';
import { invalidScript } from './problems.js';

/** Decodes a source file: UTF-8 or UTF-16, with or without a byte-order mark. Any other encoding is refused. */
export function decodeSource(bytes: Buffer, file: string): string {
  const encoding = detectEncoding(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  if (encoding === 'utf-8' ? isUtf8(bytes) : bytes.length % 2 === 0) return text;
  const lines = text.slice(0, text.indexOf('\ufffd')).split('\n');
  const position = { file, line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
  throw invalidScript([
    { text: `This is not valid ${encoding.toUpperCase()}. Save the file as UTF-8`, position },
  ]);
}

/** Without a byte-order mark, UTF-16 shows in the zero byte of the first character, which in code is ASCII. */
export function detectEncoding([first, second]: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
