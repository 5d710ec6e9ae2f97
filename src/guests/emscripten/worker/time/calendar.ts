export const DAY_SECONDS = 86_400;

/** The fields of C's `struct tm`, in its order. Years count from 1900, months and `yearDay` from 0. */
export const TM_FIELDS = ['second', 'minute', 'hour', 'day', 'month', 'year', 'weekDay', 'yearDay'] as const;
export type Tm = Record<(typeof TM_FIELDS)[number], number>;

const DAYS_BEFORE = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];

export const modulo = (value: number, by: number): number => ((value % by) + by) % by;

const leapsThrough = (year: number) => Math.floor(year / 4) - Math.floor(year / 100) + Math.floor(year / 400);

/** The days from 1970 to the start of a month. The month may lie outside its year. */
export function daysBefore(fullYear: number, anyMonth = 0): number {
  const year = fullYear + Math.floor(anyMonth / 12);
  const month = modulo(anyMonth, 12);
  const leaps = leapsThrough(month > 1 ? year : year - 1) - leapsThrough(1969);
  return (year - 1970) * 365 + leaps + (DAYS_BEFORE[month] as number);
}

export function toSeconds({ second, minute, hour, day, month, year }: Tm): number {
  return (daysBefore(year + 1900, month) + day - 1) * DAY_SECONDS + hour * 3600 + minute * 60 + second;
}

/** Breaks seconds since 1970 down into a date and time in UTC. */
export function fromSeconds(seconds: number): Tm {
  const days = Math.floor(seconds / DAY_SECONDS);
  // The estimate is off by less than a year.
  let year = 1971 + Math.floor(days / 365.2425);
  while (daysBefore(year) > days) year--;
  const month = DAYS_BEFORE.findLastIndex((_, month) => daysBefore(year, month) <= days);
  return {
    second: modulo(seconds, 60),
    minute: Math.floor(modulo(seconds, 3600) / 60),
    hour: Math.floor(modulo(seconds, DAY_SECONDS) / 3600),
    day: days - daysBefore(year, month) + 1,
    month,
    year: year - 1900,
    weekDay: modulo(days + 4, 7),
    yearDay: days - daysBefore(year),
  };
}
