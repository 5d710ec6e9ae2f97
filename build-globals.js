// Bundles the web globals of scripts for build.js. Each group is apart, so that the engine loads only those in use.
import { readFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

const FOLDER = 'src/guests/script/guest/globals';

/** Each group's entry file, whose exports are its globals, and the licence of a library that it contains. */
const GROUPS = [
  { entry: 'clone.ts' },
  { entry: 'console/index.ts' },
  { entry: 'crypto.ts' },
  { entry: 'encoding.ts' },
  { entry: 'events.ts' },
  { entry: 'fetch/index.ts' },
  { entry: 'timers.ts' },
  { entry: 'url.ts', licence: 'node_modules/whatwg-url-minimum/LICENSE.md' },
];

function bundleGroup({ entry, licence }) {
  const options = { entryPoints: [`${FOLDER}/${entry}`], bundle: true, target: 'es2023', write: false };
  const { metafile } = buildSync({ ...options, format: 'esm', metafile: true });
  const { outputFiles } = buildSync({
    ...options,
    format: 'iife',
    globalName: 'group',
    minify: true,
    keepNames: true,
  });
  const notice = licence ? `/* ${readFileSync(licence, 'utf8').replaceAll('\r', '')} */\n` : '';
  return {
    names: Object.values(metafile.outputs)[0].exports,
    text: `${notice}(function (__natives) { 'use strict'; ${outputFiles[0].text}; return group; })`,
  };
}

/** Gives each group's global names, and its code: a script whose value is a function from the natives to the globals. */
export const bundleGlobals = () => GROUPS.map(bundleGroup);
