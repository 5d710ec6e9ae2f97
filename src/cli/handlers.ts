import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { OpenOptions } from '../apps/types.js';
import { ActorError, messageOf, show } from '../protocol/errors.js';

type HandlerOptions = Pick<OpenOptions, 'imports' | 'onImport' | 'sensors'>;

function pick({ imports, onImport, sensors }: HandlerOptions): HandlerOptions | undefined {
  return [imports, onImport, sensors].every((each) => each === undefined)
    ? undefined
    : { imports, onImport, sensors };
}

/**
 * Loads the user's module given with `--imports`, and returns the import handlers and sensors that it
 * exports.
 */
export async function loadHandlers(file: string): Promise<HandlerOptions> {
  const loaded = await import(pathToFileURL(resolve(file)).href).catch((cause) => {
    const why = messageOf(cause).replace(/ imported from .*handlers\.js$/, '');
    throw new ActorError('invalid_options', `Cannot load ${show(file)}: ${why}`, { cause });
  });
  const fallback = loaded.default;
  // A CommonJS module has all its exports on the default export. Only those that Node detects are also named
  // exports.
  const named = { ...pick(Object(fallback)), ...loaded };
  const handlers = pick(named);
  // If `sensors` is the only named export, the default export is still used as `imports` or `onImport`.
  if (handlers && (handlers.imports || handlers.onImport || pick(Object(fallback)))) return handlers;
  if (typeof fallback === 'function') return { ...handlers, onImport: fallback };
  if (Object.keys(Object(fallback)).length > 0) return { ...handlers, imports: fallback };
  if (handlers) return handlers;
  throw new ActorError(
    'invalid_options',
    `${show(file)} has no handlers. Export any of "imports", "onImport" and "sensors", or one of the first two as the default`,
  );
}
