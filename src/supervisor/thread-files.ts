import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ActorError } from '../protocol/errors.js';

/*
 * The files that threads start from. Every entry point imports this module first, so that an application which has
 * bundled the package is told so before anything else can fail.
 *
 * Threads start without the parent's loaders, so these files must lie on the real disk and import no other package.
 * For Yarn's Plug'n'Play, which keeps packages in zip files, `preferUnplugged` in package.json sees to the first.
 */

function locate(relativePath: string): string {
  // A bundle in CommonJS format has no `import.meta.url`.
  const url: string | undefined = import.meta.url;
  const path = url?.startsWith('file:') && join(dirname(fileURLToPath(url)), relativePath);
  if (path && existsSync(path)) return path;
  throw new ActorError(
    'unsupported_feature',
    'wasm-actors cannot be bundled, because its threads start from its own files. Mark it as external: ' +
      '--external:wasm-actors (esbuild), ssr.external (Vite) or serverExternalPackages (Next.js)',
  );
}

export const ACTOR_THREAD_FILE = locate('../worker/main.js');
export const REWRITING_THREAD_FILE = locate('module/rewriting-thread.js');
