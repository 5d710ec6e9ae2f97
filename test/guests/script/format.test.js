import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { brotliDecompressSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { scratchFile } from '../../scratch.js';
import { failsWith, startForTest } from '../../support.js';

const CLI = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));
const SECTION_NAME = 'wasm-actors.script';

const sample = (name) =>
  brotliDecompressSync(readFileSync(new URL(`../../../fixtures/formats/${name}`, import.meta.url)));
const leb128 = (n) => (n < 128 ? [n] : [(n & 127) | 128, ...leb128(n >>> 7)]);
const sized = (...parts) => {
  const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from(leb128(bytes.length)), bytes]);
};
const customSection = (contents) => Buffer.concat([Buffer.of(0), sized(sized(SECTION_NAME), contents)]);

let engine;

/** A module of today's engine, with these contents in its custom section, or without the section. */
async function moduleWith(contents) {
  if (!engine) {
    const source = scratchFile('empty.js', '');
    await promisify(execFile)(process.execPath, [CLI, 'build', source, '-o', `${source}.wasm`]);
    const built = readFileSync(`${source}.wasm`);
    const [own] = WebAssembly.Module.customSections(new WebAssembly.Module(built), SECTION_NAME);
    engine = built.subarray(0, -customSection(own).length);
  }
  return contents ? Buffer.concat([engine, customSection(contents)]) : engine;
}

const contentsOf = ({ version = 1, prelude = '', functions = '[]' }) =>
  Buffer.concat([Buffer.of(version), sized(prelude), sized(''), sized('no map'), sized(functions)]);

function everyKind() {
  const shared = { $: undefined };
  const dictionary = Object.assign(Object.create(null), { a: -0 });
  return [
    shared,
    shared,
    dictionary,
    new Map([[1n, new Set([NaN])]]),
    new Date(5),
    new Int16Array([-2]),
    'é',
  ];
}

// The sample leaves out the engine, to stay small. Its snapshot names the whole module by its hash, so this test
// fails once compiling gives another engine. The old engine must then be stored beside the sample.
test('a script of version 1 runs, and goes on from its snapshot', async () => {
  const output = [];
  const { exports } = await startForTest(await moduleWith(sample('script-1.section.br')), {
    snapshot: sample('script-1.msgpack.br'),
    imports: { test: { echo: (value) => value } },
    stdout: (bytes) => output.push(String(bytes)),
  });
  expect(await exports.swap(everyKind())).toEqual(everyKind());
  expect(await exports.swap()).toEqual(everyKind());
  await exports.useGlobals();
  expect(output).toEqual(['https://example.com/a true true\n']);
  expect((await failsWith('guest_error', exports.fail())).message).toMatch(/^as stored\n.*script-1\.ts:19:/);
});

test('a script that is stripped, cut short, malformed or too new is refused by compile', async () => {
  for (const contents of [undefined, contentsOf({}).subarray(0, 5), contentsOf({ functions: '[7]' })])
    await failsWith('invalid_wasm', compile(await moduleWith(contents)));
  const newer = await failsWith('unsupported_feature', compile(await moduleWith(contentsOf({ version: 2 }))));
  expect(newer.message).toContain('version 2');
});

test("the engine's own start does not count against a short timeout", async () => {
  const prelude = `(native) => (native('sleep', 600), (request, level) => native('settle', level, 1))`;
  const actor = await startForTest(await moduleWith(contentsOf({ prelude })), { limits: { timeoutMs: 500 } });
  expect(actor.alive).toBe(true);
});

test('whatever a forged prelude sends is a coded error', async () => {
  // It evaluates the name of the function that is called.
  const prelude = `(native) => (request, level, code) => request === 4 ? eval(code) : request < 4 && native('settle', level, 1)`;
  const actor = await startForTest(await moduleWith(contentsOf({ prelude })), { imports: { a: { b() {} } } });
  const texts = [
    7,
    '{',
    '$[{"$":7}]',
    '$ {"$":[99]}',
    '$ {"$":[3,0]}',
    '$[{"$":[3,"length"]}]',
    '$ {"$":[2,"x"]}',
    '$ {"$":[4,[],1]}',
    '$ {"$":[9,"Uint8Array",4000000000]}',
    '$ {"$":[9,"constructor",0]}',
  ];
  const deep = `'['.repeat(50000) + ']'.repeat(50000)`;
  for (const text of [...texts.map((each) => JSON.stringify(each)), deep, `'$' + ${deep}`]) {
    await failsWith('guest_error', actor.call(`native('settle', 0, 1, ${text})`));
    const { code } = await actor.call(`native('import', 'a', 'b', ${text})`).catch((error) => error);
    expect(code).toBe(text === '7' ? 'guest_error' : 'import_failed');
  }
  for (const code of [
    `native('constructor')`,
    `native('random', 1e9)`,
    `native('settle', 9, 1)`,
    `native('settle', 0, 99)`,
  ])
    await failsWith('guest_error', actor.call(code));
  expect(actor.alive).toBe(true);
});
