import { isAnyArrayBuffer } from 'node:util/types';
import { toJsonText } from '../../../io/ccall/json-text.js';
import { copyOf } from '../../../io/memory.js';

/**
 * What a plug-in gets for a value: text and bytes as they are, and anything else as JSON. Text is left for the worker
 * to encode, which writes it straight into a block. Throws if JSON cannot hold the value.
 */
export function toData(value: unknown): string | Uint8Array {
  if (typeof value === 'string') return value;
  return ArrayBuffer.isView(value) || isAnyArrayBuffer(value) ? copyOf(value, 'data') : toJsonText(value);
}
