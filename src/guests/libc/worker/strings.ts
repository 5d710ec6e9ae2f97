import type { GuestInstance } from '../../common/worker/instance.js';
import { lower } from './characters.js';
import { type LibcLibrary, span, stringAt, stringUpTo } from './library.js';

const same = (byte: number): number => byte;

/**
 * Finds a substring by the Knuth-Morris-Pratt algorithm. That is linear on any input, so the fuel for a scan pays
 * for it.
 */
function search(guest: GuestInstance, text: number, needle: Uint8Array): number {
  guest.charge(needle.length);
  const borders = new Uint32Array(needle.length + 1);
  const advance = (matched: number, byte: number | undefined): number => {
    let length = matched;
    while (length > 0 && needle[length] !== byte) length = borders[length] as number;
    return needle[length] === byte ? length + 1 : 0;
  };
  for (let i = 1; i < needle.length; i++) borders[i + 1] = advance(borders[i] as number, needle[i]);
  let matched = 0;
  const end = span(guest, text, Infinity, (byte) => {
    if (matched === needle.length || byte === 0) return false;
    matched = advance(matched, byte);
    return true;
  });
  return matched === needle.length ? text + end - matched : 0;
}

/** What <string.h> declares. */
export function strings(guest: GuestInstance): LibcLibrary {
  const view = (pointer: number, length: number) => guest.memory.view(pointer, length);
  const byteAt = (pointer: number) => view(pointer, 1)[0] as number;
  const chargedView = (pointer: number, length: number) => {
    const bytes = view(pointer, length);
    guest.chargeBytes(length);
    return bytes;
  };

  function copy(to: number, from: number, length: number): number {
    if (length > 0) chargedView(to, length).set(view(from, length));
    return to;
  }

  /** Copies a C string, and gives the address of the copy's NUL. */
  function copyString(to: number, from: number): number {
    const { length } = stringAt(guest, from);
    return copy(to, from, length + 1) + length;
  }

  function compare(a: number, b: number, max: number, fold: (byte: number) => number): number {
    const all = new Uint8Array(guest.memory.buffer);
    const equal = span(guest, a, max, (byte, i) => byte !== 0 && fold(byte) === fold(all[b + i] ?? 0));
    return equal === max ? 0 : fold(byteAt(a + equal)) - fold(byteAt(b + equal));
  }

  function spanOf(text: number, set: number, inside: 0 | 1): number {
    const members = new Uint8Array(256);
    for (const byte of stringUpTo(guest, set, Infinity)) members[byte] = 1;
    return span(guest, text, Infinity, (byte) => byte !== 0 && members[byte] === inside);
  }

  return {
    'memcpy iii:i': copy,
    'memmove iii:i': copy,
    'emscripten_memcpy_big iii:i': copy,
    'memset iii:i'(to, byte, length) {
      if (length > 0) chargedView(to, length).fill(byte);
      return to;
    },
    'memcmp iii:i': (a, b, length) => length && Buffer.compare(chargedView(a, length), view(b, length)),
    'memchr iii:i'(from, wanted, length) {
      const skipped = span(guest, from, length, (byte) => byte !== (wanted & 255));
      return skipped < length ? from + skipped : 0;
    },
    'strlen i:i': (text) => stringAt(guest, text).length,
    'strcpy ii:i'(to, from) {
      copyString(to, from);
      return to;
    },
    // Clang compiles sprintf(to, "%s", from) to this function.
    'stpcpy ii:i': copyString,
    'strncpy iii:i'(to, from, length) {
      const target = chargedView(to, length);
      const source = stringUpTo(guest, from, length);
      target.set(source);
      target.fill(0, source.length);
      return to;
    },
    'strcmp ii:i': (a, b) => compare(a, b, Infinity, same),
    'strncmp iii:i': (a, b, max) => compare(a, b, max, same),
    'strncasecmp iii:i': (a, b, max) => compare(a, b, max, lower),
    'strchr ii:i'(text, wanted) {
      const found = text + span(guest, text, Infinity, (byte) => byte !== 0 && byte !== (wanted & 255));
      return byteAt(found) === (wanted & 255) ? found : 0;
    },
    'strspn ii:i': (text, set) => spanOf(text, set, 1),
    'strcspn ii:i': (text, set) => spanOf(text, set, 0),
    'strstr ii:i': (text, needle) => search(guest, text, stringAt(guest, needle)),
  };
}
