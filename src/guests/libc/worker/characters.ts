import type { GuestInstance } from '../../common/worker/instance.js';
import { fieldsAt, type LibcLibrary, span } from './library.js';

const isUpper = (char: number): boolean => char >= 65 && char <= 90;
const isSpace = (char: number): boolean => char === 32 || (char >= 9 && char <= 13);
export const lower = (char: number): number => (isUpper(char) ? char + 32 : char);

const NO_DIGIT = 36;

/** The value of a character as a digit in base 36, or `NO_DIGIT`. */
function digitOf(char: number): number {
  if (char >= 48 && char <= 57) return char - 48;
  return isUpper(lower(char) - 32) ? lower(char) - 87 : NO_DIGIT;
}

/** Reads an integer as `strtol` does. The magnitude is exact as far as 32 bits go. */
function readInteger(guest: GuestInstance, text: number, endPointer: number, given: number) {
  const byteAt = (pointer: number) => guest.memory.view(pointer, 1)[0] as number;
  let at = text + span(guest, text, Infinity, isSpace);
  const negative = byteAt(at) === 45;
  if (negative || byteAt(at) === 43) at++;
  const zero = byteAt(at) === 48;
  const hex =
    (given === 0 || given === 16) && zero && lower(byteAt(at + 1)) === 120 && digitOf(byteAt(at + 2)) < 16;
  if (hex) at += 2;
  const base = hex ? 16 : given || (zero ? 8 : 10);
  let magnitude = 0;
  const digits = span(guest, at, base < 2 || base > 36 ? 0 : Infinity, (char) => {
    if (digitOf(char) >= base) return false;
    magnitude = magnitude * base + digitOf(char);
    return true;
  });
  if (endPointer !== 0) fieldsAt(guest, endPointer, 4).setUint32(0, digits > 0 ? at + digits : text, true);
  return { negative, magnitude };
}

/** What <ctype.h> declares, in the "C" locale, and the reading of integers. */
export function characters(guest: GuestInstance): LibcLibrary {
  function strtol(text: number, endPointer: number, base: number): number {
    const { negative, magnitude } = readInteger(guest, text, endPointer, base);
    return negative ? -Math.min(magnitude, 2 ** 31) : Math.min(magnitude, 2 ** 31 - 1);
  }
  return {
    'isupper i:i': isUpper,
    'isspace i:i': isSpace,
    'isalpha i:i': (char) => digitOf(char) >= 10 && digitOf(char) < NO_DIGIT,
    'isalnum i:i': (char) => digitOf(char) < NO_DIGIT,
    'isdigit i:i': (char) => digitOf(char) < 10,
    'isxdigit i:i': (char) => digitOf(char) < 16,
    'isgraph i:i': (char) => char > 32 && char < 127,
    'isprint i:i': (char) => char >= 32 && char < 127,
    'tolower i:i': lower,
    'toupper i:i': (char) => (isUpper(char - 32) ? char - 32 : char),
    'atoi i:i': (text) => strtol(text, 0, 10),
    'strtol iii:i': strtol,
    'strtoul iii:i'(text, endPointer, base) {
      const { negative, magnitude } = readInteger(guest, text, endPointer, base);
      if (magnitude >= 2 ** 32) return -1;
      return negative ? -magnitude : magnitude;
    },
  };
}
