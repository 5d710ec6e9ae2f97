import type { Command } from '../protocol/messages.js';

/** A checked command, and how its reply becomes what the caller gets. */
export interface PreparedCommand<T> {
  readonly command: Command;
  readonly index: number;
  /** Copies: the caller may change what it passed as soon as the method returns. */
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
export const firstValue = <T>(values: unknown[]): T => values[0] as T;

/** Puts an order in a mailbox. If `make` throws, the promise rejects and no turn is taken. */
export type SubmitCommand = <T>(make: () => PreparedCommand<T>) => Promise<T>;
