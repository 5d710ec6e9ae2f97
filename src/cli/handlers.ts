import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { OpenOptions } from '../apps/types.js';
import { ActorError, messageOf, show } from '../protocol/errors.js';

type Handlers = Pick<OpenOptions, 'imports' | 'onImport'>;

function pick({ imports, onImport }: Handlers): Handlers | undefined {
  return imports === undefined && onImport === undefined ? undefined : { imports, onImport };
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
  if (handlers) return handlers;
  if (typeof fallback === 'function') return { onImport: fallback };
  if (Object.keys(Object(fallback)).length > 0) return { imports: fallback };
  throw new ActorError(
    'invalid_options',
    `${show(file)} has no handlers. Export "imports", "onImport" or both, or one of them as the default`,
  );
}
