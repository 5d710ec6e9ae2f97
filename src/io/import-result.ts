import { isAnyArrayBuffer } from 'node:util/types';
import type { ReturnKind } from '../protocol/setup.js';
import { copyOf, encodeText, encodeUtf16 } from './memory.js';

/**
 * Encodes the answer of an import that is declared with `returns`. The list is empty for null. Returns
 * `undefined` if the answer has the wrong type.
 */
export function encodeImportResult(returns: ReturnKind, answer: unknown): Uint8Array[] | undefined {
  if (answer === null) return [];
  if (returns === 'bytes')
    return ArrayBuffer.isView(answer) || isAnyArrayBuffer(answer) ? [copyOf(answer, 'result')] : undefined;
  if (typeof answer !== 'string') return undefined;
  return [returns === 'as-string' ? encodeUtf16(answer) : encodeText(answer)];
}
