import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { filesUnder, outputOfScript, read } from './support.js';

const CORE = ['protocol', 'wasm', 'io', 'host'];
const MAY_IMPORT = {
  protocol: [],
  wasm: ['protocol'],
  worker: ['protocol', 'guests'],
  guests: ['protocol', 'worker'],
  io: ['protocol'],
  host: ['protocol'],
  supervisor: CORE,
  'index.ts': [...CORE, 'supervisor'],
  system: [...CORE, 'supervisor'],
  apps: [...CORE, 'supervisor', 'system'],
  'system.ts': [...CORE, 'supervisor', 'system', 'apps'],
  service: [...CORE, 'supervisor', 'system', 'apps'],
  cli: [...CORE, 'worker', 'supervisor', 'index.ts', 'system', 'apps', 'service'],
};
const LOADED_ON_DEMAND = ['wabt', 'commander', 'lmdb', 'fastify', 'pino', 'prom-client', '@nats-io'];

const sources = filesUnder('src', '.ts');
const layerOf = (path) => path.split('/')[1];
const isSource = (target) => target.startsWith('src/');

/** Source paths and package names, from static, type-only and dynamic imports alike. */
function importsOf(path) {
  const statements = /(?:^(?:import|export|\}).* from |^import |\bimport\(\s*)'([^']+)'/gm;
  return [...read(path).matchAll(statements)].map(([, specifier]) =>
    specifier.startsWith('.')
      ? posix.join(posix.dirname(path), specifier).replace(/\.js$/, '.ts')
      : specifier,
  );
}

test('everything in src belongs to a known layer', () => {
  expect(sources.filter((path) => !(layerOf(path) in MAY_IMPORT))).toEqual([]);
});

test('each layer imports only those below it', () => {
  const crossings = sources.flatMap((from) =>
    importsOf(from)
      .filter((to) => isSource(to) && layerOf(to) !== layerOf(from))
      .map((to) => ({ from, to })),
  );
  expect(crossings).not.toEqual([]);
  expect(crossings.filter(({ from, to }) => !MAY_IMPORT[layerOf(from)]?.includes(layerOf(to)))).toEqual([]);
});

test('no layer goes round the rule by importing the package by name', () => {
  expect(sources.filter((path) => importsOf(path).some((to) => /^wasm-actors(\/|$)/.test(to)))).toEqual([]);
});

test("zod is out of reach of an actor's thread", () => {
  const reached = new Set(sources.filter((path) => layerOf(path) === 'worker'));
  for (const path of reached) {
    if (isSource(path)) for (const target of importsOf(path)) reached.add(target);
  }
  expect(reached).toContain('src/protocol/errors.ts');
  expect([...reached].filter((target) => /^zod(\/|$)/.test(target))).toEqual([]);
});

test('importing the package loads no library that only some uses need', async () => {
  // The hook sees ES modules; require.cache has the rest.
  const hook = `
    import { writeSync } from 'node:fs';
    export function load(url, context, next) {
      writeSync(1, url + '\\n');
      return next(url, context);
    }`;
  const loaded = await outputOfScript(`
    import { createRequire, register } from 'node:module';
    import { pathToFileURL } from 'node:url';
    register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
    await import('wasm-actors');
    for (const path in createRequire(process.cwd() + '/').cache) console.log(pathToFileURL(path).href);
  `);
  expect(loaded).toContain('/dist/supervisor/core.js');
  expect(LOADED_ON_DEMAND.filter((name) => loaded.includes(`/node_modules/${name}/`))).toEqual([]);
});
