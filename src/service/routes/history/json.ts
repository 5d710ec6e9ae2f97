import { ActorError } from '../../../protocol/errors.js';
import type { HistoryEntry } from '../../../system/api/types.js';
import { valueToJson } from '../../values/results.js';

/** The JSON of a value, or `undefined` if it contains itself or is too large to write out. */
export function toJsonIfPossible(value: unknown): string | undefined {
  try {
    return valueToJson(value);
  } catch (error) {
    if (error instanceof ActorError) return undefined;
    throw error;
  }
}

export function fieldsToJson(fields: Record<string, unknown>): string {
  const text = toJsonIfPossible(fields);
  if (text !== undefined) return text;
  throw new ActorError(
    'unsupported_feature',
    'The fields contain themselves, or are too large for JSON. The client of connect() can receive them',
  );
}

/** A list of values that JSON cannot hold becomes null, so that one entry cannot hide a whole page. */
export function historyEntryToJson({ args, results, ...rest }: HistoryEntry<unknown>): string {
  const [given, got] = [args, results].map((values) => toJsonIfPossible(values) ?? 'null');
  return `${JSON.stringify(rest).slice(0, -1)},"args":${given},"results":${got}}`;
}
