import { type Command, InvalidArgumentError } from 'commander';
import type { Limits } from '../supervisor/types.js';

const UNITS = ['', 'k', 'm', 'g'];

export function wholeNumber(word: string): number {
  if (/^\d+$/.test(word) && Number.isSafeInteger(Number(word))) return Number(word);
  throw new InvalidArgumentError('Give a whole number.');
}

export function byteSize(word: string): number {
  const [, digits, unit = ''] = /^(\d{1,15})(?:([kmg])(?:ib)?)?$/.exec(word.toLowerCase()) ?? [];
  if (digits) return Number(digits) * 1024 ** UNITS.indexOf(unit);
  throw new InvalidArgumentError('Give bytes, or a whole number with KiB, MiB or GiB, such as 64MiB.');
}

const byteSizeOrUnlimited = (word: string): number => (word === 'unlimited' ? Infinity : byteSize(word));

/** Adds a flag for each of the `limits` options, named after that option. */
export function addLimits(command: Command, defaults: Limits = {}): Command {
  const capped = defaults.memoryBytes !== undefined;
  return command
    .option(
      '--timeout-ms <ms>',
      "how long a call may run: an app's watchdog",
      wholeNumber,
      defaults.timeoutMs,
    )
    .option(
      '--memory-bytes <size>',
      `the most memory of an actor, such as 64MiB${capped ? ', or "unlimited"' : ''}`,
      capped ? byteSizeOrUnlimited : byteSize,
      defaults.memoryBytes,
    )
    .option('--fuel <units>', 'the fuel of each call', wholeNumber, defaults.fuel)
    .option('--mailbox <calls>', 'how many calls may wait for an actor', wholeNumber, defaults.mailbox);
}

/** Moves the limit flags into a `limits` object, and leaves the other flags as they are. */
export function withLimits<T extends Limits>({ timeoutMs, memoryBytes, fuel, mailbox, ...rest }: T) {
  const given = Object.entries({ timeoutMs, memoryBytes, fuel, mailbox });
  return { ...rest, limits: Object.fromEntries(given.filter(([, value]) => value !== undefined)) as Limits };
}
