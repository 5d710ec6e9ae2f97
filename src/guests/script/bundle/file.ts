import { readFile, realpath, stat } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import type { Plugin } from 'esbuild';
import { ActorError, messageOf } from '../../../protocol/errors.js';
import { decodeSource, detectEncoding } from './encoding.js';
import { COMMON_OPTIONS, GUEST_GLOBAL, GUEST_MODULE, runEsbuild } from './esbuild.js';
import { checkSize, MAX_INPUT_BYTES } from './limits.js';
import type { EsbuildOutput } from './module.js';
import { checkNesting } from './nesting.js';
import { portablePath } from './source-map.js';

/** Bundles a file and all that it imports into one ES module. */
export async function bundleFile(path: string): Promise<EsbuildOutput> {
  const entry = await findEntry(path);
  const folder = dirname(entry);
  const { outputFiles } = await runEsbuild((esbuild) =>
    esbuild.build({
      ...COMMON_OPTIONS,
      bundle: true,
      entryPoints: [entry],
      absWorkingDir: folder,
      // Nothing is written. The source map names files relative to this one.
      outfile: join(folder, 'wasm-actors-bundle.js'),
      write: false,
      loader: { '.JS': 'js', '.MJS': 'js', '.TS': 'ts', '.MTS': 'ts' },
      conditions: ['worker', 'module'],
      plugins: [guestModule, sourceLoader(folder)],
    }),
  );
  const output = (suffix: string) => outputFiles.find((file) => file.path.endsWith(suffix))?.text ?? '';
  return { code: output('.js'), map: output('.js.map') };
}

async function findEntry(path: string): Promise<string> {
  try {
    const entry = await realpath(path);
    if (!(await stat(entry)).isFile()) throw new Error('it is not a file');
    return entry;
  } catch (cause) {
    throw new ActorError('invalid_wasm', `Cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** Supplies `wasm-actors/guest`, installed or not. As CommonJS, its exports are read from the global at each use. */
const guestModule: Plugin = {
  name: 'guest-module',
  setup(build) {
    build.onResolve({ filter: new RegExp(`^${GUEST_MODULE}$`) }, () => ({
      namespace: 'wasm-actors',
      path: 'guest',
    }));
    build.onLoad({ filter: /^/, namespace: 'wasm-actors' }, () => ({
      contents: `module.exports = ${GUEST_GLOBAL};`,
    }));
  },
};

/** Keeps the files within the size limit, and decodes them, since esbuild takes every file for UTF-8. */
const sourceLoader = (folder: string): Plugin => ({
  name: 'source-loader',
  setup(build) {
    let totalBytes = 0;
    build.onLoad(
      { filter: /\.([cm]?[jt]sx?|json|txt)$/i, namespace: 'file' },
      async ({ path, with: attributes }) => {
        const file = portablePath(relative(folder, path));
        totalBytes += (await stat(path)).size;
        checkSize(`With ${file}, the script's source`, totalBytes, MAX_INPUT_BYTES);
        if (attributes.type === 'bytes') return undefined;
        const bytes = await readFile(path);
        // A package may have a stray byte in a comment. Node accepts that, and the user cannot correct it.
        const isPackage = file.startsWith('node_modules/') && detectEncoding(bytes) === 'utf-8';
        const contents = isPackage ? bytes : decodeSource(bytes, file);
        const isCode = attributes.type !== 'text' && /\.[cm]?[jt]s$/i.test(path);
        if (isCode && typeof contents === 'string') checkNesting(contents, file);
        return { contents, loader: attributes.type === 'text' ? 'text' : 'default' };
      },
    );
  },
});
