import type { Wakeup } from '../../store.js';
import { fromToken, toToken } from '../tokens.js';

/*
 * The index of wake-ups, as empty messages on `wakeup.D.D.….TIME.TOKEN.NAME`. NATS can list subjects only by
 * wildcards, so each hex digit D of the row's period is a token. Any range of periods is then a few prefixes.
 */

const PERIOD_MS = 4096;
/** Enough digits for the last moment that a `Date` can hold. */
const DIGITS = 11;

const periodOf = (time: number): number => Math.floor(time / PERIOD_MS);
const digitsOf = (period: number): string[] => [...period.toString(16).padStart(DIGITS, '0')];

export const subjectOf = ({ time, token, name }: Wakeup): string =>
  ['wakeup', ...digitsOf(periodOf(time)), time, token, toToken(name)].join('.');

export function toWakeup(subject: string): Wakeup {
  const [time, token, name] = subject.split('.').slice(1 + DIGITS) as [string, string, string];
  return { time: Number(time), token, name: fromToken(name) };
}

/** The filters that together match the periods from the time `from` to the time `until`, in order. */
export function* wakeupFilters(from: number, until: number): Generator<string> {
  const end = periodOf(until - 1) + 1;
  for (let period = periodOf(from); period < end; ) {
    let free = 0;
    while (period % 16 ** (free + 1) === 0 && period + 16 ** (free + 1) <= end) free++;
    yield ['wakeup', ...digitsOf(period).slice(0, DIGITS - free), '>'].join('.');
    period += 16 ** free;
  }
}
