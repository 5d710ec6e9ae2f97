import { createRequire } from 'node:module';
import type * as V8 from 'node:v8';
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

export const msgpackr = lazy(() => require('msgpackr') as typeof Msgpackr);

export const heapBytes = lazy(() => (require('node:v8') as typeof V8).getHeapStatistics().heap_size_limit);

/**
 * For `safeParse` of what may be large: zod would otherwise make a complaint of each of a million bad items.
 * The option is not in its public types, so a test holds it to this.
 */
export const FIRST_FAULT = { abortEarly: true } as Zod.core.ParseContext<Zod.core.$ZodIssue>;

const LISTED_ISSUES = 10;

/** The first complaints of a failed check, each with the path of its value. */
export function explainIssues(error: Zod.ZodError): string {
  const more = error.issues.length - LISTED_ISSUES;
  return error.issues
    .slice(0, LISTED_ISSUES)
    .map(({ path, message }) => (path.length ? `${path.join('.')}: ${message}` : message))
    .concat(more > 0 ? [`and ${more} more`] : [])
    .join('; ');
}
