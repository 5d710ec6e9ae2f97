import { KINDS } from '../../guests/registry.js';
import { encodingOf } from '../../io/text.js';
import { ActorError } from '../../protocol/errors.js';
import { compile, type Source } from '../../supervisor/module/compile.js';
import { bytesOf } from '../../system/configs.js';
import { isBinary } from '../../wasm/parse/identify.js';
import { tooLarge } from '../http/budget.js';

/**
 * The largest source code accepted. It is parsed on the thread that serves all requests, and deeply nested code costs
 * the bundler kilobytes of stack for each byte.
 */
const MAX_SOURCE_BYTES = 128 * 1024;
/** How many uploads of source code may be compiling at once. */
const MAX_COMPILING = 16;

/** The media types that mark an upload as source code. */
export const SOURCE_TYPES = KINDS.flatMap(({ sourceCode }) => sourceCode?.mediaTypes ?? []);

function decodeSource(body: Buffer): string {
  try {
    return new TextDecoder(encodingOf(body), { fatal: true }).decode(body);
  } catch (cause) {
    throw new ActorError('invalid_wasm', 'The source code is neither UTF-8 nor UTF-16. Save it as UTF-8', {
      cause,
    });
  }
}

/** Gives back a body that may be WAT. Source code that came without its media type gets a better error than WAT's. */
function refuseUnmarkedSource(body: Buffer): Buffer {
  const start = body.toString('utf8', 0, 200).trimStart();
  if (!/^(import\b|export\b|const |class |\/[/*])/.test(start)) return body;
  throw new ActorError(
    'invalid_wasm',
    'The body is not a module, but looks like source code. Send that with "Content-Type: text/typescript"',
  );
}

/** Compiles the source code that clients upload. It is always compiled as text, which never reads a file. */
export class SourceUploads {
  #compiling = 0;

  /** The module that an upload stands for: the body itself, or its compiled form if it is source code. */
  async moduleOf(body: Buffer, contentType = ''): Promise<Uint8Array> {
    const type = contentType.replace(/;.*/, '').trim().toLowerCase();
    const kind = KINDS.find(({ sourceCode }) => sourceCode?.mediaTypes.includes(type));
    if (isBinary(body)) return body;
    if (!kind) return refuseUnmarkedSource(body);
    if (body.length > MAX_SOURCE_BYTES) throw tooLarge('Source code', MAX_SOURCE_BYTES);
    if (this.#compiling >= MAX_COMPILING)
      throw new ActorError('unavailable', `The server is compiling ${MAX_COMPILING} uploads. Try again soon`);
    this.#compiling++;
    try {
      return bytesOf(await compile({ [kind.name]: decodeSource(body) } as Source));
    } finally {
      this.#compiling--;
    }
  }
}
