/* Floats as printf writes them. JavaScript's own methods round ties up, not to even, and stop at 100 digits. */

/**
 * A float taken apart. Its magnitude is `mantissa * 2 ** exponent`, and `fractionBits` bits follow the mantissa's
 * leading bit.
 */
export interface Float {
  readonly negative: boolean;
  readonly special: 'inf' | 'nan' | undefined;
  readonly mantissa: bigint;
  readonly exponent: number;
  readonly fractionBits: number;
}

/** Takes apart an IEEE 754 number: a double, or the 128 bits of a long double. */
export function unpackFloat(bits: bigint, width: 64 | 128): Float {
  const fractionBits = width === 64 ? 52 : 112;
  const top = 2 ** (width - 1 - fractionBits) - 1;
  const fraction = BigInt.asUintN(fractionBits, bits);
  const biased = Number(bits >> BigInt(fractionBits)) & top;
  const mantissa = biased === 0 ? fraction : fraction | (1n << BigInt(fractionBits));
  return {
    negative: bits >> BigInt(width - 1) === 1n,
    special: biased < top ? undefined : fraction === 0n ? 'inf' : 'nan',
    mantissa,
    exponent: (mantissa === 0n ? 0 : Math.max(biased, 1) - (top >> 1)) - fractionBits,
    fractionBits,
  };
}

/** An exact decimal number, whose value is `0.digits * 10 ** point`. Any digits after the last are zeros. */
interface Decimal {
  readonly digits: string;
  readonly point: number;
}

function toDecimal({ mantissa, exponent }: Float): Decimal {
  if (mantissa === 0n) return { digits: '0', point: 1 };
  const digits = String(exponent < 0 ? mantissa * 5n ** BigInt(-exponent) : mantissa << BigInt(exponent));
  return { digits, point: digits.length + Math.min(exponent, 0) };
}

/** Rounds to `count` digits, with ties to even. */
function round({ digits, point }: Decimal, count: number): Decimal {
  if (count >= digits.length) return { digits, point };
  if (count < 0) return { digits: '', point };
  const kept = digits.slice(0, count);
  const rest = digits.slice(count);
  const up = /^50*$/.test(rest) ? /[13579]/.test(kept.slice(-1)) : rest > '5';
  if (!up) return { digits: kept, point };
  const raised = String(BigInt(kept) + 1n);
  return { digits: raised, point: point + raised.length - count };
}

const withPoint = (whole: string, fraction: string, always: boolean): string =>
  fraction || always ? `${whole}.${fraction}` : whole;

function fixed(exact: Decimal, precision: number, always: boolean): string {
  const { digits, point } = round(exact, exact.point + precision);
  const whole = point > 0 ? digits.slice(0, point).padEnd(point, '0') : '0';
  const fraction = point > 0 ? digits.slice(point) : '0'.repeat(-point) + digits;
  return withPoint(whole, fraction.slice(0, precision).padEnd(precision, '0'), always);
}

const signed = (exponent: number, width: number): string =>
  (exponent < 0 ? '-' : '+') + String(Math.abs(exponent)).padStart(width, '0');

function scientific(exact: Decimal, precision: number, always: boolean): string {
  const { digits, point } = round(exact, precision + 1);
  const fraction = digits.slice(1, precision + 1).padEnd(precision, '0');
  return `${withPoint(digits.slice(0, 1), fraction, always)}e${signed(point - 1, 2)}`;
}

function general(exact: Decimal, precision: number, always: boolean): string {
  const rounded = round(exact, precision);
  const { digits, point } = rounded;
  let count = always ? precision : digits.length;
  while (!always && count > 1 && digits[count - 1] === '0') count--;
  return point < -3 || point > precision
    ? scientific(rounded, count - 1, always)
    : fixed(rounded, Math.max(count - point, 0), always);
}

function hexadecimal(float: Float, precision: number | undefined, always: boolean): string {
  const { mantissa, exponent, fractionBits } = float;
  const count = Math.min(precision ?? Infinity, fractionBits / 4);
  const unit = 1n << BigInt(fractionBits - count * 4);
  const [kept, twiceRest] = [mantissa / unit, (mantissa % unit) * 2n];
  const up = twiceRest > unit || (twiceRest === unit && kept % 2n === 1n);
  const digits = (up ? kept + 1n : kept).toString(16).padStart(count + 1, '0');
  const fraction =
    precision === undefined ? digits.slice(1).replace(/0+$/, '') : digits.slice(1).padEnd(precision, '0');
  return `${withPoint(digits.slice(0, 1), fraction, always)}p${signed(exponent + fractionBits, 1)}`;
}

/** Formats a finite float in the style `a`, `e`, `f` or `g`, with neither sign nor `0x`. `always` is the flag `#`. */
export function writeFloat(float: Float, style: string, precision: number | undefined, always: boolean) {
  if (style === 'a') return hexadecimal(float, precision, always);
  const exact = toDecimal(float);
  if (style === 'g') return general(exact, Math.max(precision ?? 6, 1), always);
  return (style === 'f' ? fixed : scientific)(exact, precision ?? 6, always);
}
