import { type ActorError, messageOf, show } from '../protocol/errors.js';
import type { AppOptions } from './types.js';

const MAX_WARNINGS = 1000;

/**
 * Returns a function that reports an app's failure and never throws. It calls `listener`. If there is none,
 * or the listener fails, it emits a process warning once for each app.
 */
export function createErrorReporter(
  listener: AppOptions['onAppError'],
  subject: 'app' | 'actor' = 'app',
): (error: ActorError, name: string) => void {
  const warned = new Set<string>();
  const warn = (error: unknown, name: string) => {
    if (warned.has(name) || warned.size >= MAX_WARNINGS) return;
    warned.add(name);
    process.emitWarning(
      `In the ${subject} ${show(name)}: ${messageOf(error)}. Give onAppError to hear of every failure`,
      {
        type: 'ActorWarning',
        code: 'WASM_ACTORS_APP',
      },
    );
  };
  if (!listener) return warn;
  return (error, name) => void (async () => listener(error, name))().catch((thrown) => warn(thrown, name));
}
