import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pool } from 'wasm-actors';
import { failsWith } from '../../support.js';
import { scratchFolder } from '../../system/support.js';
import { asking, counting } from '../guests.js';
import { poolForTest } from './support.js';

/** `change` alters one kind of state, and may then fail. `observe` reports on all kinds. */
const MUTABLE = `(module
  (import "env" "note" (func $note (param i32) (result i32)))
  (import "env" "malloc" (func $malloc (param i32) (result i32)))
  (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "fd_close" (func $close (param i32) (result i32)))
  (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
  (memory (export "memory") 2)
  (table $table 4 funcref)
  (global (export "__heap_base") i32 (i32.const 70000))
  (global $global (mut i32) (i32.const 0))
  (data $passive "kept")
  (elem declare func $initialize)
  (func $initialize (export "_initialize")
    (global.set $global (call $note (i32.const 1)))
    (i32.store (i32.const 5000) (i32.const 77)))
  (func $readByte (result i32)
    (i64.store (i32.const 0) (i64.const 0x100000010))
    (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
    (i32.load8_u (i32.const 16)))
  (func (export "change") (param $kind i32) (param $n i32) (param $ending i32)
    (block $done (block (block (block (block (block (block (block (block (block (block
      (br_table 0 1 2 3 4 5 6 7 8 9 (local.get $kind)))
      (i32.store (local.get $n) (i32.const -1)) (br $done))
      (i32.store (i32.shl (memory.grow (i32.const 1)) (i32.const 16)) (local.get $n)) (br $done))
      (global.set $global (local.get $n)) (br $done))
      (table.set $table (i32.const 2) (ref.func $initialize)) (br $done))
      (drop (table.grow $table (ref.func $initialize) (i32.const 3))) (br $done))
      (data.drop $passive) (br $done))
      (drop (call $malloc (local.get $n))) (br $done))
      (drop (call $readByte)) (br $done))
      (drop (call $close (i32.const 0))) (br $done))
      (drop (call $note (local.get $n))))
    (if (i32.eq (local.get $ending) (i32.const 1)) (then unreachable))
    (if (i32.eq (local.get $ending) (i32.const 2)) (then (call $exit (i32.const 3)))))
  (func (export "observe") (result i64 i32 i32 i32 i32 i32 i32 i32) (local $at i32) (local $hash i64)
    (loop
      (local.set $hash (i64.add (i64.mul (local.get $hash) (i64.const 31)) (i64.load (local.get $at))))
      (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 8))) (i32.shl (memory.size) (i32.const 16)))))
    (memory.init $passive (i32.const 32) (i32.const 0) (i32.const 4))
    (local.get $hash) (memory.size) (global.get $global) (table.size $table)
    (ref.is_null (table.get $table (i32.const 2)))
    (call $malloc (i32.const 8)) (call $readByte) (call $note (i32.const 0))))`;

const mutableOptions = () => ({
  builtins: ['libc', 'wasi'],
  stdin: 'abc',
  state: { notes: [] },
  // The state is changed in place, which a reset must undo too.
  onImport: ({ notes }, { args }) => ({ results: [notes.push(args[0])] }),
});

test('nothing of one call is visible to the next', async () => {
  const untouched = await poolForTest(MUTABLE, { ...mutableOptions(), size: 1 });
  const expected = await untouched.exports.observe();
  const { exports } = await poolForTest(MUTABLE, { ...mutableOptions(), size: 2, fresh: true });
  const change = fc.tuple(fc.nat(9), fc.integer({ min: 2, max: 131_000 }), fc.constantFrom(0, 0, 0, 1, 2));
  const property = fc.asyncProperty(fc.array(change, { maxLength: 6 }), async (changes) => {
    const outcomes = changes.map((args) => exports.change(...args).catch(({ code }) => code));
    const observed = await Promise.all([exports.observe(), exports.observe()]);
    expect(await Promise.all(outcomes)).toEqual(
      changes.map(([, , ending]) => [undefined, 'wasm_trap', 'exited'][ending]),
    );
    expect(observed).toEqual([expected, expected]);
  });
  await fc.assert(property, { seed: 15, numRuns: 100 });
});

test('without fresh, each of those changes is visible', async () => {
  async function observeAfter(kind) {
    const actors = await pool(MUTABLE, { ...mutableOptions(), size: 1 });
    if (kind !== undefined) await actors.exports.change(kind, 4000, 0);
    return actors.exports
      .observe()
      .catch(({ code }) => code)
      .finally(() => actors.stop());
  }
  const untouched = await observeAfter();
  for (let kind = 0; kind <= 9; kind++)
    expect(await observeAfter(kind), `kind ${kind}`).not.toEqual(untouched);
});

test('the module is initialised once, however many actors start or are replaced', async () => {
  const noted = [];
  const note = (n) => noted.push(n);
  const { exports } = await poolForTest(MUTABLE, {
    size: 3,
    fresh: true,
    builtins: ['libc', 'wasi'],
    imports: { env: { note } },
  });
  await Promise.all([1, 2, 3, 4].map(() => failsWith('exited', exports.change(2, 0, 2))));
  expect(noted).toEqual([1]);
});

test("a plug-in's variables are reset", async () => {
  for (const fresh of [false, true]) {
    const { exports } = await poolForTest('fixtures/extism.wasm', { size: 1, fresh, builtins: ['extism'] });
    await exports.keep('secret');
    expect(Buffer.from(await exports.recall()).includes('secret')).toBe(!fresh);
  }
});

test("a reset leaves the host's globals alone", async () => {
  const source = `(module (import "env" "total" (global $total (mut i32)))
    (func (export "add") (result i32) (global.set $total (i32.add (global.get $total) (i32.const 1))) (global.get $total)))`;
  const total = new WebAssembly.Global({ value: 'i32', mutable: true }, 0);
  const { exports } = await poolForTest(source, { size: 1, fresh: true, imports: { env: { total } } });
  expect([await exports.add(), await exports.add()]).toEqual([1, 2]);
  total.value = 10;
  expect([await exports.add(), await exports.add(), total.value]).toEqual([11, 12, 12]);
});

const opener = (extra = '') => `(module
  (import "wasi_snapshot_preview1" "path_open" (func $open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (data (i32.const 16) "file")
  (func $leak (export "leak") (result i32)
    (drop (call $open (i32.const 3) (i32.const 0) (i32.const 16) (i32.const 4) (i32.const 0) (i64.const 2) (i64.const 0) (i32.const 0) (i32.const 0)))
    (i32.load (i32.const 0)))
  ${extra})`;

function folderOptions() {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'file'), '');
  return { size: 1, fresh: true, builtins: ['wasi'], preopens: { '/data': folder } };
}

test('files that a call leaves open are closed', async () => {
  const { exports } = await poolForTest(opener(), folderOptions());
  const countOpenFiles = () => (existsSync('/dev/fd') ? readdirSync('/dev/fd').length : 0);
  const before = countOpenFiles();
  for (let n = 0; n < 60; n++) expect(await exports.leak()).toBe(4);
  expect(countOpenFiles() - before).toBeLessThan(30);
});

test('a start that cannot be saved is refused with the reason', async () => {
  const source = opener('(func (export "_initialize") (drop (call $leak)))');
  expect((await failsWith('unsupported_feature', pool(source, folderOptions()))).message).toMatch(
    /fresh pool.*file/,
  );
  const options = { fresh: true, onImport: counting, state: { log() {} } };
  expect((await failsWith('unsupported_feature', pool(asking, options))).message).toContain('state.log');
});
