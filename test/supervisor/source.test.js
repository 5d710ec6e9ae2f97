import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { scratchFile } from '../scratch.js';
import { scriptOutput } from '../support.js';
import { ANSWER } from '../wasm/binary.js';

const ID = createHash('sha256').update(ANSWER).digest('hex');
const padded = Uint8Array.of(9, 9, ...ANSWER, 9);

function shared() {
  const buffer = new SharedArrayBuffer(ANSWER.length);
  new Uint8Array(buffer).set(ANSWER);
  return buffer;
}

test.each([
  ['a Buffer', () => Buffer.from(ANSWER)],
  ['an ArrayBuffer', () => ANSWER.slice().buffer],
  ['a SharedArrayBuffer', shared],
  ['a part of a larger array', () => padded.subarray(2, -1)],
  ['a DataView', () => new DataView(padded.buffer, 2, ANSWER.length)],
  ['a path', () => scratchFile('(old) ä #1.wasm', ANSWER)],
  ['a file URL', () => pathToFileURL(scratchFile('a #1.wasm', ANSWER))],
  ['a file URL in a string', () => pathToFileURL(scratchFile('a #1.wasm', ANSWER)).href],
])('accepts %s', async (_, source) => {
  expect((await compile(source())).id).toBe(ID);
});

test('reads bytes when it is called', async () => {
  const bytes = Buffer.from(ANSWER);
  const compiling = compile(bytes);
  bytes.fill(0);
  expect((await compiling).id).toBe(ID);
});

test('reads a file anew each time', async () => {
  const path = scratchFile('a.wasm', '(module)');
  const first = await compile(path);
  writeFileSync(path, ANSWER);
  expect([first.exports.length, (await compile(path)).exports.length]).toEqual([0, 1]);
});

test('the same binary gives the same frozen module', async () => {
  const [first, second] = await Promise.all([compile(ANSWER), compile(ANSWER.slice())]);
  expect(second).toBe(first);
  expect(await compile(first)).toBe(first);
  expect(Object.keys(first)).toEqual(['id', 'imports', 'exports']);
  const [entry] = first.exports;
  const parts = [first, first.exports, entry, entry.signature, entry.signature.results];
  expect(parts.filter((part) => !Object.isFrozen(part))).toEqual([]);
});

test('a module that nobody holds is let go', async () => {
  const body = `
    const { compile } = await import('wasm-actors');
    const held = await compile('(module (memory 1))').then((module) => new WeakRef(module));
    await new Promise((resolve) => setTimeout(resolve));
    gc();
    console.log(JSON.stringify([!held.deref(), (await compile('(module (memory 1))')).exports]));`;
  expect(await scriptOutput(body, { flags: ['--expose-gc'] })).toEqual([true, []]);
});
