import { natives } from '../natives.js';
import { ownFrames } from './frames.js';
import { inspect } from './inspect.js';

const STDOUT = 1;
const STDERR = 2;

const isObject = (value: unknown) => typeof value === 'object' && value !== null;
const asText = (value: unknown) => (typeof value === 'string' ? value : inspect(value));
const asNumber = (convert: (text: string) => number) => (value: unknown) =>
  inspect(typeof value === 'bigint' ? value : convert(String(value)));

/** What each `%` specifier in the first argument does with its value. */
const SPECIFIERS: Record<string, (value: unknown) => string> = {
  s(value) {
    if (!isObject(value)) return typeof value === 'function' ? String(value) : asText(value);
    const hasOwnText =
      typeof value.toString === 'function' && !String(value.toString).includes('[native code]');
    return hasOwnText ? String(value) : inspect(value, 0);
  },
  d: (value) =>
    inspect(typeof value === 'bigint' ? value : typeof value === 'symbol' ? Number.NaN : Number(value)),
  i: asNumber((text) => Number.parseInt(text, 10)),
  f: asNumber(Number.parseFloat),
  j: (value) => String(JSON.stringify(value)),
  o: (value) => inspect(value, 4),
  O: (value) => inspect(value),
  c: () => '',
};

function formatArguments(args: unknown[]): string {
  const [first, ...rest] = args;
  if (typeof first !== 'string' || rest.length === 0) return args.map(asText).join(' ');
  const text = first.replace(/%([sdifjoOc%])/g, (specifier, letter: string) => {
    if (letter === '%') return '%';
    return rest.length > 0 ? (SPECIFIERS[letter]?.(rest.shift()) ?? '') : specifier;
  });
  return [text, ...rest.map(asText)].join(' ');
}

let indent = '';
const counts = new Map<string, number>();
const startTimes = new Map<string, number>();

const printTo =
  (stream: typeof STDOUT | typeof STDERR) =>
  (...args: unknown[]): void => {
    const text = formatArguments(args);
    natives.write(stream, `${indent}${indent ? text.replaceAll('\n', `\n${indent}`) : text}\n`);
  };
const log = printTo(STDOUT);
const error = printTo(STDERR);

function group(...label: unknown[]): void {
  if (label.length > 0) log(...label);
  indent += '  ';
}

function timeLog(label = 'default', ...args: unknown[]): void {
  const start = startTimes.get(label);
  if (start === undefined) error(`No such label '${label}' for console.time()`);
  else log('%s: %sms', label, (natives.now() - start).toFixed(3), ...args);
}

export const console = {
  log,
  info: log,
  debug: log,
  error,
  warn: error,
  group,
  groupCollapsed: group,
  timeLog,
  table: (rows: unknown): void => log(rows),
  groupEnd(): void {
    indent = indent.slice(2);
  },
  dir(value: unknown, options?: { depth?: number | null }): void {
    log(inspect(value, options?.depth === null ? Number.POSITIVE_INFINITY : options?.depth));
  },
  assert(condition: unknown, ...args: unknown[]): void {
    if (!condition)
      error(args.length > 0 ? `Assertion failed: ${formatArguments(args)}` : 'Assertion failed');
  },
  trace(...args: unknown[]): void {
    const frames = ownFrames(new Error().stack);
    error(`Trace${args.length > 0 ? `: ${formatArguments(args)}` : ''}\n${frames}`);
  },
  count(label = 'default'): void {
    counts.set(label, (counts.get(label) ?? 0) + 1);
    log(`${label}: ${counts.get(label)}`);
  },
  countReset(label = 'default'): void {
    counts.delete(label);
  },
  time(label = 'default'): void {
    startTimes.set(label, natives.now());
  },
  timeEnd(label = 'default'): void {
    timeLog(label);
    startTimes.delete(label);
  },
};
