import { createRequire } from 'node:module';
import type * as Msgpackr from 'msgpackr';
import type * as Zod from 'zod';

// These take longer to load than a thread takes to start, so they wait for their first use. `require` keeps
// that use synchronous, as it must be for a command to hold its place in the mailbox.
const require = createRequire(import.meta.url);

/** A getter that makes its value once, when first asked. */
export function lazy<T>(make: () => T): () => T {
  let value: T | undefined;
  return () => {
    value ??= make();
    return value;
  };
}

export const zod = lazy(() => (require('zod') as typeof Zod).z);

/** Plain MessagePack, without msgpackr's record extension, so that any language can read it. */
export const plain = lazy(
  () => new (require('msgpackr') as typeof Msgpackr).Packr({ useRecords: false, variableMapSize: true }),
);

/** Every complaint of a failed check, each with the path of its value. */
export function explainIssues(error: Zod.ZodError): string {
  return error.issues
    .map(({ path, message }) => (path.length ? `${path.join('.')}: ${message}` : message))
    .join('; ');
}
