import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { compile, start } from 'wasm-actors';
import { host } from 'wasm-actors/guest';
import { conventionOf } from '../../../dist/supervisor/module/programs.js';
import { cli } from '../../cli/command.js';
import { outputOf, outputOfScript, root } from '../../project/support.js';
import { scratchFolder } from '../../system/support.js';

/** Writes files into a new folder, and gives the path of the first. */
function project(files, folder = scratchFolder()) {
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), contents);
  }
  return join(folder, Object.keys(files)[0]);
}

function install(entry, name) {
  mkdirSync(dirname(join(dirname(entry), 'node_modules', name)), { recursive: true });
  symlinkSync(join(root, 'node_modules', name), join(dirname(entry), 'node_modules', name), 'junction');
}

async function started(source, options) {
  const actor = await start(source, options);
  onTestFinished(() => actor.stop());
  return actor.exports;
}

const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

describe('a path', () => {
  test('brings its files, JSON, zod and a CommonJS package', async () => {
    const entry = project({
      'main.ts': `
        import semver from 'semver';
        import { z } from 'zod';
        import { twice } from './lib/twice.js';
        import settings from './settings.json';
        const Order = z.object({ count: z.number(), shop: z.url() });
        export const check = (order: unknown) => Order.safeParse(order).error?.issues[0].path ?? twice(settings.base);
        export const newest = (versions: string[]) => semver.maxSatisfying(versions, '^1');
        export const later = async () => (await import('./lib/twice.js')).twice(4);`,
      'lib/twice.ts': 'export const twice = (n: number) => 2 * n;',
      'settings.json': '{ "base": 21 }',
    });
    install(entry, 'zod');
    install(entry, 'semver');
    const script = await started(entry);
    expect(await script.check({ count: 1, shop: 'https://example.com' })).toBe(42);
    expect(await script.check({ count: 1, shop: 'no url' })).toEqual(['shop']);
    expect(await script.newest(['1.2.0', '1.10.0', '2.0.0'])).toBe('1.10.0');
    expect(await script.later()).toBe(8);
  });

  test('gives the same module in any folder, and no path of the machine', async () => {
    const files = {
      'index.ts': "import valid from 'semver/functions/valid.js'; export default { valid };",
    };
    const entries = [project(files), project(files, join(scratchFolder(), 'some/other place'))];
    for (const entry of entries) install(entry, 'semver');
    const [first, second] = await Promise.all(entries.map((entry) => compile(entry)));
    expect(second.id).toBe(first.id);
    await cli('build', entries[0]);
    const binary = readFileSync(entries[0].replace(/ts$/, 'wasm'), 'latin1');
    expect(binary).toContain('"node_modules/semver/functions/valid.js"');
    expect(binary).not.toMatch(/\.\.\/[\w./-]*node_modules/);
    expect(binary).not.toContain(dirname(entries[0]));
  });

  test('finds wasm-actors/guest where the package is not installed, from CommonJS too', async () => {
    const entry = project({
      'main.js':
        "import { host } from 'wasm-actors/guest'; import old from './old.cjs'; export const f = () => host.m.f() + old();",
      'old.cjs': "module.exports = () => require('wasm-actors/guest').host.m.f();",
    });
    expect(await (await started(entry, { imports: { m: { f: () => 2 } } })).f()).toBe(4);
  });

  test("follows the project's tsconfig.json", async () => {
    const entry = project({
      'main.ts': "export { f } from '@lib/f';",
      'lib/f.ts': 'export const f = () => 7;',
      'tsconfig.json': '{ "compilerOptions": { "paths": { "@lib/*": ["./lib/*"] } } }',
    });
    expect(await (await started(entry)).f()).toBe(7);
  });

  test.each([
    [
      "import { readFileSync } from 'node:fs'; readFileSync();",
      /lib\.ts:2:30: Cannot import "node:fs": it is a Node API/,
    ],
    ["require('child_process');", /lib\.ts:2:9: Cannot import "child_process": it is a Node API/],
    ["await import('fs/promises');", /lib\.ts:2:14: Cannot import "fs\/promises": it is a Node API/],
    ["import 'left-pad';", /lib\.ts:2:8: Cannot import "left-pad": no such file or installed package/],
    [
      "import 'https://example.invalid/a.js';",
      /lib\.ts:2:8: Cannot import "https:.*only files and installed packages/,
    ],
    ["const é = 'üü' +;", /lib\.ts:2:17: Unexpected ";"/],
    ['export const r = /(/;', /lib\.ts:2:\d+: /],
    ['export const r = /a{2,1}/; r.test("");', /lib\.ts:2:18: Invalid regular expression/],
  ])('is refused for %s, with the place', async (line, message) => {
    const error = await failureOf(
      compile(project({ 'main.ts': "export * from './lib.js';", 'lib.ts': `export {};\n${line}` })),
    );
    expect(error.code).toBe('invalid_wasm');
    expect(error.message).toMatch(message);
  });

  test('lets a package try for a Node API, and go on without it', async () => {
    const entry = project({
      'main.js': "import found from 'probe'; export const f = () => found;",
      'node_modules/probe/index.js':
        "try { require('fs'); } catch (error) { module.exports = error.message; }",
    });
    expect(await (await started(entry)).f()).toBe('Cannot import "fs": it was not bundled with the script');
  });

  test('is refused past the size limit', async () => {
    const entry = project({ 'main.ts': "import './huge.js';", 'huge.js': '' });
    truncateSync(join(dirname(entry), 'huge.js'), 65 * 2 ** 20);
    await expect(compile(entry)).rejects.toMatchObject({
      code: 'limit_exceeded',
      message: expect.stringMatching(/huge\.js.*64 MiB/),
    });
  });
});

describe('files', () => {
  const FILES = {
    'main.ts':
      "import { word } from './word.js';\nimport data from './data.json';\nexport const f = () => `é\n` + word + data;\n",
    'word.ts': "// 😀\nexport const word = 'ü😀';\n",
    'data.json': '"ß"\n',
  };
  const savedAs = (encode) =>
    project(Object.fromEntries(Object.entries(FILES).map(([name, text]) => [name, encode(text)])));

  test('give the same module with a BOM, CRLF or UTF-16', async () => {
    const plain = await compile(savedAs((text) => text));
    expect(await (await started(plain)).f()).toBe('é\nü😀ß');
    for (const encode of [
      (text) => `\ufeff${text}`,
      (text) => text.replaceAll('\n', '\r\n'),
      (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
      (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
      (text) => Buffer.from(text, 'utf16le'),
      (text) => Buffer.from(text, 'utf16le').swap16(),
    ]) {
      expect((await compile(savedAs(encode))).id, String(encode)).toBe(plain.id);
    }
  });

  test('may have an extension in capitals', async () => {
    expect(await (await started(project({ 'CART.TS': 'export const f = (): number => 1;' }))).f()).toBe(1);
  });

  test('in a legacy code page are refused, with the place', async () => {
    const error = await failureOf(
      compile(project({ 'main.ts': Buffer.from("\nexport const f = () => 'é';", 'latin1') })),
    );
    expect(error.code).toBe('invalid_wasm');
    expect(error.message).toContain('main.ts:2:25: This is not valid UTF-8');
  });
});

describe('text', () => {
  test('imports wasm-actors/guest in every form', async () => {
    const script = `
      export const f = async () => [renamed.m.f(), all.host.m.f(), (await import('wasm-actors/guest')).host.m.f(), typeof { renamed }.renamed];
      import { host as renamed } from 'wasm-actors/guest';
      import * as all from 'wasm-actors/guest';`;
    expect(await (await started({ script }, { imports: { m: { f: () => 1 } } })).f()).toEqual([
      1,
      1,
      1,
      'object',
    ]);
  });

  test.each([
    ["import fs from 'fs'; fs.x;", /script\.ts:2:16: Cannot import "fs": it is a Node API/],
    ["import { z } from 'zod'; z.x;", /script\.ts:2:19: Cannot import "zod": .* only "wasm-actors\/guest"/],
    ["export * from './package.json';", /script\.ts:2:15: Cannot import ".\/package.json"/],
    ["import text from './README.md' with { type: 'text' }; text.x;", /Cannot import ".\/README.md"/],
    ["const fs = require('node:fs'); fs.x;", /script\.ts:2:20: Cannot import "node:fs": it is a Node API/],
    ["await import('./package.json');", /script\.ts:2:14: Cannot import ".\/package.json"/],
    ['let a b;', /script\.ts:2:7: Expected ";" but found "b"/],
  ])('is refused for %s', async (line, message) => {
    const error = await failureOf(compile({ script: `export {};\n${line}` }));
    expect(error.code).toBe('invalid_wasm');
    expect(error.message).toMatch(message);
  });

  // Opening a named pipe that has no writer blocks, so a read would make the test time out.
  test.skipIf(process.platform === 'win32')('reads no file (needs named pipes)', async () => {
    const folder = scratchFolder();
    for (const name of ['tsconfig.json', 'package.json', 'a.js', 'a.map'])
      execFileSync('mkfifo', [join(folder, name)]);
    const inlineMap = btoa(
      JSON.stringify({ version: 3, sources: [`${pathToFileURL(folder)}/a.js`], mappings: 'AAAA' }),
    );
    const scripts = [
      'a.map',
      `${pathToFileURL(folder)}/a.map`,
      `data:application/json;base64,${inlineMap}`,
    ].map(
      (url) => `import { host } from 'wasm-actors/guest';
        export const f = (name) => Promise.any([import('./' + name + '.js'), (async () => require('./' + name))(), host.x.y]).then(() => 'ok');
        //# sourceMappingURL=${url}`,
    );
    const program = `
      import { start } from 'wasm-actors';
      process.chdir(${JSON.stringify(folder)});
      for (const script of ${JSON.stringify(scripts)}) console.log(await (await start({ script })).exports.f('a'));`;
    expect(await outputOfScript(program)).toBe('ok\nok\nok\n');
  });

  test('is refused past the size limit', async () => {
    await expect(compile({ script: ' '.repeat(8 * 2 ** 20 + 1) })).rejects.toMatchObject({
      code: 'limit_exceeded',
    });
  });
});

describe.each([
  ['a file', (script) => project({ 'script.ts': script })],
  ['text', (script) => ({ script })],
])('in %s', (_, sourceOf) => {
  test.each([
    'module.exports = class { n = 7; get() { return this.n; } };',
    'exports.get = () => 7;',
    'exports.__esModule = true; exports.default = class { get() { return 7; } };',
  ])('the script may be CommonJS: %s', async (script) => {
    expect(await (await started(sourceOf(script))).get()).toBe(7);
  });

  test('brackets that nest too deeply are refused, but not those in strings and comments', async () => {
    const deep = `@sealed class A {}\nexport const a = ${'["]",'.repeat(200_000)}`;
    expect(await failureOf(compile(sourceOf(deep)))).toMatchObject({
      code: 'invalid_wasm',
      message: expect.stringContaining('script.ts:2:5018: Brackets are nested deeper than 1000 levels'),
    });
    const open = '('.repeat(2000);
    const { size } = await started(sourceOf(`/* ${open} */ export const size = () => '${open}'.length;`));
    expect(await size()).toBe(2000);
  });

  test('decorators, using, enums and top-level await work, and names are kept', async () => {
    const script = `#!/usr/bin/env node
      const log: string[] = await Promise.resolve([]);
      enum Size { Small = 3 }
      const logged = (method, { name }) => function (...args) { log.push(name); return method.apply(this, args); };
      const helper = () => {};
      export default class Cart {
        accessor size = Size.Small;
        @logged async f() {
          { using a = { [Symbol.dispose]: () => log.push('sync') }; await using b = { [Symbol.asyncDispose]: async () => log.push('async') }; }
          return [log, this.size, Cart.name, helper.name, import.meta.url];
        }
      }`;
    expect(await (await started(sourceOf(script))).f()).toEqual([
      ['f', 'async', 'sync'],
      3,
      'Cart',
      'helper',
      undefined,
    ]);
  });

  test("a stack names the user's function, file and line", async () => {
    const script =
      "import { host } from 'wasm-actors/guest';\ntype A = 1;\n\nfunction inner() {\n  throw new Error(typeof host);\n}\nexport function f() { inner(); }";
    const { message } = await failureOf((await started(sourceOf(script))).f());
    expect(message).toMatch(/at inner \(script\.ts:5:\d+\)\n +at f \(script\.ts:7:\d+\)/);
  });

  test.each([
    [
      'class A { a(x) {} b() {} } export default class extends A { c(host, [y], z = 1, ...more) {} get b() { return 1; } static s() {} #p() {} d = (e) => e; }',
      { c: ['host', 'arg1', 'z', '...more'], d: ['e'], a: ['x'] },
    ],
    ['const tag = (c) => c; export default @tag class A { @tag a(x) {} }', { a: ['x'] }],
    [
      'function a(x) {} const more = { c(z) {} }; export default { a, b: async (y) => y, n: 1, ...more };',
      { a: ['x'], b: ['y'], c: ['z'] },
    ],
    ['export function a(x) {} export const b = (y) => y, n = 1; export class C {}', { a: ['x'], b: ['y'] }],
  ])('the functions of %s are listed', async (script, expected) => {
    const { functions } = await conventionOf(await compile(sourceOf(script)));
    const namesOf = (params) => params.map(({ name, rest }) => (rest ? `...${name}` : name));
    expect(Object.fromEntries(functions.map(({ name, params }) => [name, namesOf(params)]))).toEqual(
      expected,
    );
  });
});

test.skipIf(!existsSync('/proc/self/task'))(
  'bundling goes on after esbuild has died, and lets the process end (needs /proc)',
  async () => {
    const program = `
    import { readFileSync } from 'node:fs';
    import { compile } from 'wasm-actors';
    const children = () => readFileSync('/proc/self/task/' + process.pid + '/children', 'utf8').trim().split(' ');
    const bundle = (n) => compile({ script: 'export const f = () => ' + n + ';'.repeat(1e5) }).then(() => 'ok', (error) => error.code);
    const kill = () => process.kill(Number(children().at(-1)), 'SIGKILL');
    console.log(await bundle(1));
    kill();
    console.log(await bundle(2));
    const pending = [bundle(3), bundle(4)];
    kill();
    console.log(...(await Promise.all(pending)));`;
    expect(await outputOfScript(program)).toBe('ok\nok\nok ok\n');
  },
);

describe('wasm-actors/guest', () => {
  test('says so when it is used outside a script', () => {
    expect(() => host.shop.price('pear')).toThrow(/^host\.shop of wasm-actors\/guest works only in a script/);
  });

  test.each([
    ['without declarations', "export const price: unknown = host.shop.price('pear', 1);"],
    [
      'by declarations',
      `declare module 'wasm-actors/guest' { interface HostImports { shop: { price(sku: string): Promise<number> } } }
       export const price: number = host.shop.price('pear');
       // @ts-expect-error
       host.shop.price(1);
       // @ts-expect-error
       host.shop.missing();`,
    ],
  ])('types host %s', async (_, code) => {
    const compilerOptions = { module: 'nodenext', strict: true, noEmit: true, types: [], lib: ['es2023'] };
    const config = project({
      'tsconfig.json': JSON.stringify({ compilerOptions, files: ['main.mts'] }),
      'main.mts': `import { host } from 'wasm-actors/guest';\n${code}`,
    });
    mkdirSync(join(dirname(config), 'node_modules'));
    symlinkSync(root, join(dirname(config), 'node_modules/wasm-actors'), 'junction');
    expect(await outputOf(join(root, 'node_modules/.bin/tsc'), ['-p', config])).toBe('');
  });
});

describe('wasm-actors build', () => {
  test('writes the module that compile makes', async () => {
    const entry = project({ 'cart.ts': 'export const f = (n: number) => [n];' });
    const output = join(dirname(entry), 'out.wasm');
    expect(await cli('build', entry, '-o', output)).toEqual({ code: 0, stdout: '', stderr: '' });
    expect((await compile(output)).id).toBe((await compile(entry)).id);
    expect(await (await started(output)).f(2)).toEqual([2]);
  });

  test('leaves the old output after a syntax error, and never replaces its source', async () => {
    const entry = project({ 'cart.ts': 'let a b;', 'cart.wasm': 'old' });
    expect(await cli('build', entry)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/invalid_wasm.*cart\.ts:1:7/),
    });
    expect(readFileSync(entry.replace(/ts$/, 'wasm'), 'utf8')).toBe('old');
    expect(await cli('build', entry, '-o', entry)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('would replace the source'),
    });
  });
});
