import { ActorError } from '../../../protocol/errors.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { unpackFloat, writeFloat } from './floats.js';
import { fieldsAt, stringAt, stringUpTo } from './library.js';

/* Text is held as Latin-1 here, a character for each byte, since C counts widths in bytes. */

const MAX_BYTES = 2 ** 24;
const CONVERSION_FUEL = 50;

/** Matches one conversion. It matches at every `%`, so it never backtracks. */
const CONVERSION = /%([-+ #0']*)(\*|\d*)(?:\.(\*|\d*))?(hh|ll|[hljztLq]?)(.?)/gs;
const BITS: Record<string, number> = { hh: 8, h: 16, ll: 64, j: 64, q: 64, L: 64 };
const BASES: Record<string, number> = { o: 8, x: 16, X: 16 };

interface ConversionSpec {
  readonly flags: string;
  readonly precision: number | undefined;
  readonly size: string;
  readonly letter: string;
}

/**
 * The text of one conversion before padding. With a `prefix` it is padded with zeros, which go after the prefix.
 * Otherwise it is padded with spaces.
 */
interface FormattedField {
  readonly prefix?: string | undefined;
  readonly body: string;
}

const toLatin1 = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');

const signOf = (negative: boolean, flags: string): string =>
  negative ? '-' : flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';

/** Formats the output of one call of a printf function. */
class Formatter {
  readonly #guest: GuestInstance;
  /** The address of the next variable argument. */
  #cursor: number;
  #text = '';

  constructor(guest: GuestInstance, args: number) {
    this.#guest = guest;
    this.#cursor = args;
  }

  run(pointer: number): string {
    const bytes = stringAt(this.#guest, pointer);
    this.#reserve(bytes.length);
    const format = toLatin1(bytes);
    let done = 0;
    for (const match of format.matchAll(CONVERSION)) {
      this.#text += format.slice(done, match.index);
      this.#guest.charge(CONVERSION_FUEL);
      this.#convert(match);
      done = match.index + match[0].length;
    }
    return this.#text + format.slice(done);
  }

  /** Checks the size limit and takes the fuel, before that many bytes are made. */
  #reserve(bytes: number): void {
    if (this.#text.length + bytes > MAX_BYTES) {
      throw new ActorError(
        'limit_exceeded',
        `The guest asked one printf for more than ${MAX_BYTES} bytes. Check its widths and precisions`,
      );
    }
    this.#guest.charge(bytes);
  }

  /** Reads the next variable argument. Each is aligned to its size. */
  #next(bytes: 4 | 8 | 16): bigint {
    const at = bytes === 4 ? this.#cursor : Math.ceil(this.#cursor / bytes) * bytes;
    const fields = fieldsAt(this.#guest, at, bytes);
    this.#cursor = at + bytes;
    if (bytes === 4) return BigInt(fields.getUint32(0, true));
    return fields.getBigUint64(0, true) | (bytes === 16 ? fields.getBigUint64(8, true) << 64n : 0n);
  }

  #convert([whole, flags = '', wide = '', precise, size = '', letter = '']: RegExpMatchArray): void {
    if (!/[diuoxXcspnaAeEfFgG]/.test(letter) || (size === 'l' && 'cs'.includes(letter))) {
      this.#text += letter === '%' ? '%' : whole;
      // Wide characters are not converted, but the arguments behind them must still be found.
      if (letter === 'c' || letter === 's') this.#next(4);
      return;
    }
    const count = (text: string) => (text === '*' ? Number(this.#next(4)) | 0 : Number(text));
    const width = count(wide);
    const asked = precise === undefined ? -1 : count(precise);
    const field = this.#field({ flags, precision: asked < 0 ? undefined : asked, size, letter });
    if (!field) return;
    const { prefix = '', body } = field;
    const length = Math.max(Math.abs(width), prefix.length + body.length);
    this.#reserve(length);
    if (width < 0 || flags.includes('-')) this.#text += (prefix + body).padEnd(length);
    else if (field.prefix === undefined) this.#text += body.padStart(length);
    else this.#text += prefix + body.padStart(length - prefix.length, '0');
  }

  #field(spec: ConversionSpec): FormattedField | undefined {
    const { letter, precision, flags } = spec;
    if ('diuoxX'.includes(letter)) return this.#integer(spec, this.#next(BITS[spec.size] === 64 ? 8 : 4));
    if (!'cspn'.includes(letter)) return this.#float(spec);
    const value = Number(this.#next(4));
    if (letter === 'n') return undefined;
    if (letter === 'c') return { body: String.fromCharCode(value & 255) };
    if (value === 0) return { body: letter === 'p' ? '(nil)' : (precision ?? 6) < 6 ? '' : '(null)' };
    if (letter === 'p') return this.#integer({ ...spec, flags: `${flags}#`, letter: 'x' }, BigInt(value));
    return {
      body: toLatin1(stringUpTo(this.#guest, value, Math.min(precision ?? Infinity, MAX_BYTES + 1))),
    };
  }

  #integer({ flags, precision, size, letter }: ConversionSpec, bits: bigint): FormattedField {
    const signed = letter === 'd' || letter === 'i';
    const value = (signed ? BigInt.asIntN : BigInt.asUintN)(BITS[size] ?? 32, bits);
    this.#reserve(precision ?? 0);
    let body = value === 0n ? '' : (value < 0 ? -value : value).toString(BASES[letter] ?? 10);
    body = (letter === 'X' ? body.toUpperCase() : body).padStart(precision ?? 1, '0');
    let prefix = signed ? signOf(value < 0, flags) : '';
    if (flags.includes('#') && letter === 'o' && !body.startsWith('0')) body = `0${body}`;
    if (flags.includes('#') && BASES[letter] === 16 && value !== 0n) prefix = `0${letter}`;
    return precision === undefined && flags.includes('0') ? { prefix, body } : { body: prefix + body };
  }

  #float({ flags, precision, size, letter }: ConversionSpec): FormattedField {
    const float = size === 'L' ? unpackFloat(this.#next(16), 128) : unpackFloat(this.#next(8), 64);
    const style = letter.toLowerCase();
    const cased = (text: string) => (letter === style ? text : text.toUpperCase());
    const sign = signOf(float.negative, flags);
    if (float.special) return { body: sign + cased(float.special) };
    this.#reserve(precision ?? 0);
    // The exact digits are about as many as the exponent is large.
    this.#guest.charge(Math.abs(float.exponent) * 8);
    const prefix = sign + cased(style === 'a' ? '0x' : '');
    const body = cased(writeFloat(float, style, precision, flags.includes('#')));
    return flags.includes('0') ? { prefix, body } : { body: prefix + body };
  }
}

/** What printf writes for the format at `pointer` and the variable arguments at `args`. */
export const format = (guest: GuestInstance, pointer: number, args: number): Buffer =>
  Buffer.from(new Formatter(guest, args).run(pointer), 'latin1');
