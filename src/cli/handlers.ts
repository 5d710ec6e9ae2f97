import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { OpenOptions } from '../apps/types.js';
import { ActorError, messageOf, show } from '../protocol/errors.js';

type Handlers = Pick<OpenOptions, 'imports' | 'onImport' | 'sensors'>;

function pick({ imports, onImport, sensors }: Handlers): Handlers | undefined {
  return [imports, onImport, sensors].every((each) => each === undefined)
    ? undefined
    : { imports, onImport, sensors };
}

/** The import handlers that the user's module exports. */
export async function loadHandlers(file: string): Promise<Handlers> {
  const loaded = await import(pathToFileURL(resolve(file)).href).catch((cause) => {
    const why = messageOf(cause).replace(/ imported from .*handlers\.js$/, '');
    throw new ActorError('invalid_options', `Cannot load ${show(file)}: ${why}`, { cause });
  });
  const fallback = loaded.default;
  // CommonJS has all its exports in the default one, and only those that Node can guess beside it.
  const named = { ...pick(Object(fallback)), ...loaded };
  const handlers = pick(named);
  // Sensors alone, by name, leave the default export its meaning.
  if (handlers && (handlers.imports || handlers.onImport || pick(Object(fallback)))) return handlers;
  if (typeof fallback === 'function') return { ...handlers, onImport: fallback };
  if (Object.keys(Object(fallback)).length > 0) return { ...handlers, imports: fallback };
  if (handlers) return handlers;
  throw new ActorError(
    'invalid_options',
    `${show(file)} has no handlers. Export any of "imports", "onImport" and "sensors", or one of the first two as the default`,
  );
}
