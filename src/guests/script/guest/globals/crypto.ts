import { natives } from './natives.js';

/** The Web Crypto standard's limit for one request. */
const MAX_RANDOM_BYTES = 65_536;

export const crypto = {
  getRandomValues<T>(array: T): T {
    if (
      !ArrayBuffer.isView(array) ||
      !/int\d+(Clamped)?Array\]$/i.test(Object.prototype.toString.call(array))
    ) {
      throw new DOMException('The argument must be a typed array of integers', 'TypeMismatchError');
    }
    if (array.byteLength > MAX_RANDOM_BYTES) {
      throw new DOMException(`The array is longer than ${MAX_RANDOM_BYTES} bytes`, 'QuotaExceededError');
    }
    new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(natives.random(array.byteLength));
    return array;
  },

  randomUUID(): string {
    const bytes = natives.random(16);
    // These bits mark a UUID of version 4.
    bytes[6] = ((bytes[6] ?? 0) & 0x0f) | 0x40;
    bytes[8] = ((bytes[8] ?? 0) & 0x3f) | 0x80;
    const hex = Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
    return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  },
};
