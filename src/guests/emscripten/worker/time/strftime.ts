import { daysBefore, modulo, type Tm, toSeconds } from './calendar.js';

/** A time with its zone. The zone is read only if the format asks for it, since programs often leave it unset. */
export interface ZonedTm extends Tm {
  offset(): number;
  zone(): string;
}

const DAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
const MONTHS = 'January February March April May June July August September October November December'.split(
  ' ',
);

const COMPOUND: Record<string, string> = {
  c: '%a %b %e %H:%M:%S %Y',
  D: '%m/%d/%y',
  F: '%Y-%m-%d',
  h: '%b',
  r: '%I:%M:%S %p',
  R: '%H:%M',
  T: '%H:%M:%S',
  x: '%m/%d/%y',
  X: '%H:%M:%S',
};

/** The ISO 8601 week of a date. A week belongs to the year that has its Thursday. */
function isoWeek(tm: Tm): { year: number; week: number } {
  const own = tm.year + 1900;
  const thursday = daysBefore(own) + tm.yearDay - modulo(tm.weekDay - 1, 7) + 3;
  const year = thursday < daysBefore(own) ? own - 1 : thursday < daysBefore(own + 1) ? own : own + 1;
  return { year, week: Math.floor((thursday - daysBefore(year)) / 7) + 1 };
}

const hour12 = ({ hour }: Tm) => hour % 12 || 12;

/** The numeric conversions. Each gives its value, its minimum width, and its padding if that is not zeros. */
const NUMBERS: Record<string, (tm: Tm) => [number, number, ' '?]> = {
  C: (tm) => [Math.floor((tm.year + 1900) / 100), 2],
  d: (tm) => [tm.day, 2],
  e: (tm) => [tm.day, 2, ' '],
  g: (tm) => [modulo(isoWeek(tm).year, 100), 2],
  G: (tm) => [isoWeek(tm).year, 4],
  H: (tm) => [tm.hour, 2],
  I: (tm) => [hour12(tm), 2],
  j: (tm) => [tm.yearDay + 1, 3],
  k: (tm) => [tm.hour, 2, ' '],
  l: (tm) => [hour12(tm), 2, ' '],
  m: (tm) => [tm.month + 1, 2],
  M: (tm) => [tm.minute, 2],
  s: (tm) => [toSeconds(tm), 1],
  S: (tm) => [tm.second, 2],
  u: (tm) => [tm.weekDay || 7, 1],
  U: (tm) => [Math.floor((tm.yearDay + 7 - tm.weekDay) / 7), 2],
  V: (tm) => [isoWeek(tm).week, 2],
  w: (tm) => [tm.weekDay, 1],
  W: (tm) => [Math.floor((tm.yearDay + 7 - modulo(tm.weekDay - 1, 7)) / 7), 2],
  y: (tm) => [modulo(tm.year, 100), 2],
  Y: (tm) => [tm.year + 1900, 4],
};

const TEXTS: Record<string, (tm: ZonedTm) => string | undefined> = {
  a: (tm) => DAYS[tm.weekDay]?.slice(0, 3),
  A: (tm) => DAYS[tm.weekDay],
  b: (tm) => MONTHS[tm.month]?.slice(0, 3),
  B: (tm) => MONTHS[tm.month],
  n: () => '\n',
  p: (tm) => (tm.hour < 12 ? 'AM' : 'PM'),
  t: () => '\t',
  z(tm) {
    const minutes = Math.trunc(Math.abs(tm.offset()) / 60);
    const digits = String(Math.floor(minutes / 60) * 100 + (minutes % 60));
    return (tm.offset() < 0 ? '-' : '+') + digits.padStart(4, '0');
  },
  Z: (tm) => tm.zone(),
  '%': () => '%',
};

/** Formats a time as C's `strftime` does in the C locale. An unknown conversion is copied unchanged. */
export function strftime(format: string, tm: ZonedTm): string {
  return format.replace(/%([-_0]?)[EO]?(.)/gs, (whole, flag: string, letter: string) => {
    const [compound, text, number] = [COMPOUND[letter], TEXTS[letter], NUMBERS[letter]];
    if (compound) return strftime(compound, tm);
    if (text) return text(tm) ?? '-';
    if (!number) return whole;
    const [value, width, usual = '0'] = number(tm);
    if (value < 0) return String(value);
    return String(value).padStart(width, { '-': '', _: ' ', 0: '0' }[flag] ?? usual);
  });
}
