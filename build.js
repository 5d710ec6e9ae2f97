// npm run build
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join, posix } from 'node:path';
import { rollup } from 'rollup';

const PAGE = 'service/console/page';
const CORE = ['protocol', 'wasm', 'io', 'host', 'guests', 'supervisor'];
const WORKER = 'worker/main';
const REWRITER = 'supervisor/module/rewriting-thread';

const TSC = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin/tsc');

function tsc(project) {
  try {
    execFileSync(process.execPath, [TSC, '-p', project], { stdio: 'inherit' });
  } catch {
    process.exit(1);
  }
}

const modulesIn = (folder) =>
  readdirSync(`dist/${folder}`, { recursive: true })
    .filter((file) => file.endsWith('.js'))
    .map((file) => `${folder}/${file.replaceAll('\\', '/').slice(0, -3)}`);

/** The code of a kind of guest for one thread, which is loaded only when a module needs it. */
const KIND_PART = /guests[\\/](?!common[\\/])(\w+)[\\/](worker|parent)[\\/]/;

/** Expands the import of a kind's part by name into one import for each kind that has it, which Rollup can follow. */
const expandKindImports = {
  name: 'expand-kind-imports',
  transform: (code) =>
    code.replace(/import\(`\.\.\/\.\.\/\$\{name\}\/(\w+\/index\.js)`\)/, (_, part) => {
      const kinds = readdirSync('dist/guests').filter((kind) => existsSync(`dist/guests/${kind}/${part}`));
      return `({ ${kinds.map((kind) => `${kind}: () => import('../../${kind}/${part}')`)} })[name]()`;
    }),
};

/** Replaces a module by one that holds all that it imports from the project. */
async function bundle(name) {
  const graph = await rollup({
    input: { [name]: `dist/${name}.js` },
    external: (id) => !id.startsWith('.') && !id.startsWith('dist/') && !isAbsolute(id),
    plugins: [expandKindImports],
    preserveEntrySignatures: 'allow-extension',
    onwarn({ message }) {
      throw new Error(message);
    },
  });
  if (name === WORKER) rmSync('dist/worker', { recursive: true });
  await graph.write({
    dir: 'dist',
    chunkFileNames: (chunk) =>
      `${posix.dirname(name)}/${KIND_PART.exec(chunk.facadeModuleId)?.[1] ?? '[name]'}.js`,
    minifyInternalExports: false,
  });
}

/** Joins modules into one, and leaves in the place of each a module that points there. */
async function joinAs(joined, names) {
  const exported = await Promise.all(
    names.map(async (name) => Object.keys(await import(`./dist/${name}.js`))),
  );
  writeFileSync(
    `dist/${joined}.js`,
    names.map((name, i) => `export * as m${i} from '../${name}.js';\n`).join(''),
  );
  await bundle(joined);
  for (const [i, name] of names.entries()) {
    const path = `./${posix.relative(posix.dirname(name), joined)}.js`;
    writeFileSync(
      `dist/${name}.js`,
      `import { m${i} } from '${path}';\nexport const { ${exported[i].join(', ')} } = m${i};\n`,
    );
  }
}

rmSync('dist', { recursive: true, force: true });
tsc('.');
tsc(`src/${PAGE}`);
cpSync(`src/${PAGE}`, `dist/${PAGE}`, { recursive: true, filter: (file) => !/\.(ts|json)$/.test(file) });

// Node takes about a millisecond to load a module, and a first actor would need over a hundred.
await bundle(WORKER);
await bundle(REWRITER);
// In supervisor/, as the modules there find files by their own URL.
const parentModules = CORE.flatMap(modulesIn).filter(
  (name) => name !== REWRITER && !name.includes('/worker/'),
);
await joinAs('supervisor/core', ['index', ...parentModules.filter((name) => !KIND_PART.test(name))]);
// The bundles hold these now.
for (const kind of readdirSync('dist/guests', { withFileTypes: true }).filter((entry) =>
  entry.isDirectory(),
)) {
  rmSync(`dist/guests/${kind.name}/worker`, { recursive: true, force: true });
  if (kind.name !== 'common') rmSync(`dist/guests/${kind.name}/parent`, { recursive: true, force: true });
}
