// biome-ignore-all lint/suspicious/noControlCharactersInRegex: the patterns are the magic numbers of files
import { ActorError, type ErrorCode, show } from '../../protocol/errors.js';
import { HEADER } from '../binary/sections.js';

const UNPACK = 'Unpack it first.';
const NATIVE = 'Compile it for a wasm target, such as wasm32-wasi.';

/**
 * The kinds of files that get mistaken for a module. Each is recognised by how it begins, read as Latin-1 or
 * as text.
 */
const LOOKALIKES: readonly [start: RegExp, what: string, advice: string, code?: ErrorCode][] = [
  [
    /^\s*\(\s*component\b/,
    'the text of a WebAssembly component',
    'Convert it to a binary with "wasm-tools parse".',
    'unsupported_feature',
  ],
  [
    /^\0aot/,
    'a WAMR ahead-of-time (.aot) file',
    'Use the .wasm it was made from; compile() does the work ahead of time.',
    'unsupported_feature',
  ],
  [/^\x1f\x8b/, 'gzip-compressed', 'Decompress it first, with gunzip.'],
  [/^\(\xb5\/\xfd/, 'zstd-compressed', 'Decompress it first, with unzstd.'],
  [/^\xfd7zXZ/, 'xz-compressed', 'Decompress it first, with unxz.'],
  [/^PK\x03\x04/, 'a zip archive', UNPACK],
  [/^.{257}ustar/s, 'a tar archive', UNPACK],
  [/^!<arch>/, 'a static library', 'Link it into a module first.'],
  [/^(\x7fELF|MZ|\xcf\xfa\xed\xfe)/, 'a native program', NATIVE],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer', 'Run "git lfs pull" to fetch the real file.'],
  [/^\s*</, 'an HTML or XML page', 'Download the raw file, not the page that shows it.'],
  [/^\s*(AGFzbQ|data:.*;base64,)/, 'base64 text', 'Decode it first.'],
];

const latin1 = (bytes: Uint8Array) =>
  Array.from(bytes.subarray(0, 512), (b) => String.fromCharCode(b)).join('');

/** Whether the bytes begin as a core module does, as far as they go. */
export const isBinary = (bytes: Uint8Array): boolean =>
  bytes.length > 0 && bytes.subarray(0, HEADER.length).every((byte, at) => byte === HEADER[at]);

/**
 * Makes the error for input that is not a module, saying what it is instead. `text` is the same bytes,
 * decoded.
 */
export function notAModule(label: string, bytes: Uint8Array, text: string): ActorError {
  if (text.trim() === '') {
    return new ActorError('invalid_wasm', `${label} is empty. Copy, download or build it again.`);
  }
  const head = latin1(bytes);
  for (const [start, what, advice, code = 'invalid_wasm'] of LOOKALIKES) {
    if (start.test(head) || start.test(text.slice(0, 512))) {
      return new ActorError(code, `${label} is ${what}, not a core WebAssembly module. ${advice}`);
    }
  }
  if (head.startsWith('\0asm')) {
    return new ActorError('invalid_wasm', `${label} has an unknown WebAssembly version. Build it again.`);
  }
  return new ActorError(
    'invalid_wasm',
    `${label} is neither a WebAssembly binary nor WAT text: it begins with ${show(text.slice(0, 24))}. ` +
      'Give a .wasm or .wat file.',
  );
}
