import { isAnyArrayBuffer } from 'node:util/types';
import type { ReturnKind } from '../protocol/setup.js';
import { copyOf, encodeText, encodeUtf16 } from './memory.js';

/** The answer to an import that is declared with `returns`: bytes, or nothing for null. `undefined` if it is unfit. */
export function encodeImportResult(returns: ReturnKind, answer: unknown): Uint8Array[] | undefined {
  if (answer === null) return [];
  if (returns === 'bytes')
    return ArrayBuffer.isView(answer) || isAnyArrayBuffer(answer) ? [copyOf(answer, 'result')] : undefined;
  if (typeof answer !== 'string') return undefined;
  return [returns === 'as-string' ? encodeUtf16(answer) : encodeText(answer)];
}
