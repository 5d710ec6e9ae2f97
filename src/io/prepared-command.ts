import type { Command } from '../protocol/messages.js';

/** A validated command for a worker, with the function that turns its reply into the caller's result. */
export interface PreparedCommand<T> {
  readonly command: Command;
  readonly index: number;
  /**
   * The command's values. They are copies, so the caller may change its arguments as soon as the method
   * returns.
   */
  readonly values: readonly unknown[];
  readonly finish: (values: unknown[], state: unknown, fuelUsed: number | undefined) => T;
}

export function prepareCommand<T>(
  command: Command,
  values: readonly unknown[],
  finish: PreparedCommand<T>['finish'],
  index = 0,
): PreparedCommand<T> {
  return { command, index, values, finish };
}

export const noop = (): void => {};
/** The `finish` of a command that has one result. */
export const firstValue = <T>(values: unknown[]): T => values[0] as T;

/**
 * Prepares a command with `make` and puts it in a mailbox. If `make` throws, the promise rejects and nothing
 * is queued.
 */
export type SubmitCommand = <T>(make: () => PreparedCommand<T>) => Promise<T>;
