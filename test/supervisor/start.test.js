import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { compile, start, stub } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';
import { plain } from './guests.js';

const empty = new Uint8Array([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0]);

test('compile lists imports and exports with their signatures', async () => {
  const module = await compile(`(module
    (import "env" "f" (func (param i32 i64) (result f32)))
    (import "env" "memory" (memory 1))
    (table (export "table") 1 funcref)
    (global (export "g") i32 (i32.const 1))
    (func (export "h") (param f64)))`);
  expect(module.imports).toEqual([
    { kind: 'function', module: 'env', name: 'f', signature: { params: ['i32', 'i64'], results: ['f32'] } },
    { kind: 'memory', module: 'env', name: 'memory' },
  ]);
  expect(module.exports).toEqual([
    { kind: 'table', name: 'table' },
    { kind: 'global', name: 'g' },
    { kind: 'function', name: 'h', signature: { params: ['f64'], results: [] } },
  ]);
});

test('the id is the SHA-256 of the binary', async () => {
  expect((await compile(empty)).id).toBe(createHash('sha256').update(empty).digest('hex'));
});

test('actors of one compiled module share nothing else', async () => {
  const module = await compile(Buffer.from(plain));
  const [a, b] = await Promise.all([startForTest(module), startForTest(module)]);
  expect(a.module).toBe(module);
  await a.exports.next();
  await a.memory.write(0, Uint8Array.of(9));
  expect([await b.exports.next(), await b.exports.load(0)]).toEqual([1, 0]);
});

test('the source is read when start is called', async () => {
  const bytes = empty.slice();
  const starting = startForTest(bytes);
  bytes.fill(0);
  expect((await starting).alive).toBe(true);
});

test.each([
  { onimport: stub },
  { onImport: 5 },
  { strict: 'yes' },
  { limits: { timeout: 5 } },
  { limits: { timeoutMs: -1 } },
  { limits: { timeoutMs: Number.NaN } },
  { limits: { mailbox: 1.5 } },
  'fast',
])('start refuses the options %o', (options) => failsWith('invalid_options', start(plain, options)));

test('an unknown option is named', async () => {
  expect((await failsWith('invalid_options', start(plain, { colour: 1 }))).message).toContain('colour');
});

test('the start function, then _initialize, run once and may call imports and use call.actor', async () => {
  const actor = await startForTest(
    `(module
      (import "env" "note" (func $note (param i32)))
      (memory 1) (data (i32.const 0) "one\\00two\\00")
      (func $start (call $note (i32.const 0))) (start $start)
      (func (export "_initialize") (call $note (i32.const 4)))
      (func (export "seven") (result i32) (i32.const 7)))`,
    {
      state: [],
      onImport: async (state, { actor, args }) => ({
        results: [],
        state: [...state, await actor.memory.readString(args[0]), await actor.exports.seven()],
      }),
    },
  );
  await actor.exports.seven();
  expect(actor.state).toEqual(['one', 7, 'two', 7]);
});

test.each([
  ['wasm_trap', '(func $f unreachable) (start $f)'],
  ['wasm_trap', '(func (export "_initialize") unreachable)'],
  ['import_failed', '(import "env" "f" (func $f)) (start $f)'],
  ['link_failed', '(import "env" "limit" (global i32))'],
])('start fails with %s for %s', async (code, body) => {
  const onImport = () => Promise.reject(new Error('no'));
  await failsWith(code, start(`(module ${body})`, { onImport }));
  expect(await (await startForTest(plain)).exports.fac(5)).toBe(120);
});

test('limits.timeoutMs ends an endless start function', () =>
  failsWith('timeout', start('(module (func $f (loop (br 0))) (start $f))', { limits: { timeoutMs: 50 } })));
