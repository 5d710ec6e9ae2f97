import type * as Esbuild from 'esbuild';
import { ActorError, messageOf } from '../../../protocol/errors.js';
import { clearTimeout, setTimeout } from '../../../protocol/timers.js';
import { MAX_BUNDLING_MS } from './limits.js';
import { invalidScript, type Problem, refusedImport } from './problems.js';
import { portablePath } from './source-map.js';

/** The module that a script imports its host from. */
export const GUEST_MODULE = 'wasm-actors/guest';
/** The global in which the runtime offers that module's exports. */
export const GUEST_GLOBAL = '__wasmActorsGuest';

/** The options for files and for text alike. */
export const COMMON_OPTIONS = {
  format: 'esm',
  platform: 'browser',
  target: 'es2023',
  // The result runs as a classic script, without a module loader.
  supported: { 'import-meta': false, 'dynamic-import': false },
  define: { global: 'globalThis', 'process.env.NODE_ENV': '"production"' },
  // Otherwise esbuild names variables and wrappers after files and folders, and moving a script would change it.
  minifyIdentifiers: true,
  keepNames: true,
  // The engine keeps the text of every function in its memory. Indentation also grows as the square of the nesting.
  minifyWhitespace: true,
  // The engine and the source map count columns differently after a non-ASCII character. A new line ends the drift.
  lineLimit: 80,
  legalComments: 'none',
  sourcemap: 'external',
  sourcesContent: false,
  logLevel: 'silent',
} satisfies Esbuild.CommonOptions;

/** The jobs in progress, each as the function that fails it. They share esbuild's one child process. */
const pendingJobs = new Set<(error: ActorError) => void>();

/** Runs a job on esbuild. The promise settles with a coded error even if esbuild's process dies or hangs. */
export async function runEsbuild<T>(job: (esbuild: typeof Esbuild) => Promise<T>): Promise<T> {
  const esbuild = await import('esbuild');
  try {
    return await attempt(esbuild, job);
  } catch (error) {
    // The process may have died while it was idle, or because of another script. The second attempt has a new one.
    if (error instanceof ActorError && error.code === 'crashed') return attempt(esbuild, job);
    throw error;
  }
}

function attempt<T>(esbuild: typeof Esbuild, job: (esbuild: typeof Esbuild) => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      fail(new ActorError('timeout', `Bundling the script took more than ${MAX_BUNDLING_MS / 1000} s`));
      stopProcess(esbuild, 'another script took too long');
    }, MAX_BUNDLING_MS);
    const finish = () => {
      clearTimeout(timer);
      pendingJobs.delete(fail);
    };
    const fail = (error: ActorError) => {
      finish();
      reject(error);
    };
    pendingJobs.add(fail);
    Promise.resolve(esbuild)
      .then(job)
      .then(
        (result) => {
          finish();
          resolve(result);
        },
        (error: unknown) => {
          if (isBuildFailure(error)) fail(toActorError(error.errors));
          else if (pendingJobs.has(fail)) stopProcess(esbuild, messageOf(error));
        },
      );
  });
}

/** Fails every job, and has esbuild start a new process for the next. It would otherwise keep using the dead one. */
function stopProcess(esbuild: typeof Esbuild, reason: string): void {
  void esbuild.stop();
  for (const fail of pendingJobs) fail(new ActorError('crashed', `The bundler, esbuild, stopped: ${reason}`));
}

const isBuildFailure = (error: unknown): error is Esbuild.BuildFailure =>
  error instanceof Error && 'errors' in error && Array.isArray(error.errors);

function toActorError(messages: Esbuild.Message[]): ActorError {
  // `detail` holds what a plugin threw.
  const thrown: unknown = messages.find(({ detail }) => detail instanceof ActorError)?.detail;
  return thrown instanceof ActorError ? thrown : invalidScript(messages.map(toProblem));
}

function toProblem({ text, location }: Esbuild.Message): Problem {
  const unresolved = /^Could not resolve "(.*)"$/.exec(text)?.[1];
  if (unresolved !== undefined)
    text = refusedImport(unresolved, 'no such file or installed package was found');
  if (!location) return { text };
  // esbuild counts columns in bytes, and editors in characters.
  const column = Buffer.from(location.lineText).subarray(0, location.column).toString().length + 1;
  return { text, position: { file: portablePath(location.file), line: location.line, column } };
}
