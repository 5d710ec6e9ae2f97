import { expect, test } from 'vitest';
import { createImport } from 'wasm-actors';
import { failsWith } from '../support.js';
import { openForTest, restartable, withTable } from './support.js';

const MIB = 2 ** 20;
const GREEDY = `(module
  (import "wasi_snapshot_preview1" "random_get" (func $random (param i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "clock_time_get" (func $clock (param i32 i64 i32) (result i32)))
  (import "env" "ask" (func $ask))
  (memory (export "memory") 16)
  (func (export "first") (result i64) (i64.load (i32.const 0)))
  (func (export "random") (param $n i32)
    (loop (drop (call $random (i32.const 0) (i32.const 1048576)))
      (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1))))))
  (func (export "clock") (param $n i32)
    (loop (drop (call $clock (i32.const 1) (i64.const 0) (i32.const 0)))
      (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1))))))
  (func (export "grow") (param i32) (drop (memory.grow (local.get 0))))
  (func (export "ask") (param $n i32)
    (loop (call $ask) (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))))`;

test('a call that records more than 64 MiB fails, and is rolled back', async () => {
  const actor = await (await openForTest({ builtins: ['wasi'] })).spawn('a', GREEDY);
  const { message } = await failsWith('limit_exceeded', actor.exports.random(0));
  expect(message).toMatch(/at most 64 MiB/);
  expect(await actor.exports.first()).toBe(0n);
  await actor.exports.random(60);
  expect(await actor.exports.first()).not.toBe(0n);
});

test.each([
  ['its handler writes', (actor) => actor.memory.write(0, new Uint8Array(MIB).fill(1))],
  ['a handler catches the failure', (actor) => actor.exports.random(0).catch(() => {})],
])('the limit holds when %s', async (_, handle) => {
  const onImport = async (_state, { actor }) => {
    await handle(actor);
    return { results: [] };
  };
  const actor = await (await openForTest({ builtins: ['wasi'], onImport })).spawn('a', GREEDY);
  await failsWith('limit_exceeded', actor.exports.ask(0));
  expect(await actor.exports.first()).toBe(0n);
});

test("neither a call's own bytes nor one large transfer count against the limit", async () => {
  const large = new Uint8Array(65 * MIB).fill(2, 0, 1);
  const onImport = (_state, { actor }) => actor.memory.write(1, large).then(() => ({ results: [] }));
  const actor = await (await openForTest({ builtins: ['wasi'], onImport })).spawn('a', GREEDY);
  await actor.exports.grow(1100);
  await actor.memory.write(0, large);
  await actor.exports.ask(1);
  expect(await actor.exports.first()).toBe(0x202n);
});

test('calls that were sent together stop at 64 MiB, and the rest run once, later', async () => {
  const guest = `(module (import "wasi_snapshot_preview1" "random_get" (func $random (param i32 i32) (result i32)))
    (import "env" "note" (func $note (param i32))) (import "env" "pure" (func $pure (param i32)))
    (memory (export "memory") 400)
    (func (export "run") (param i32) (result i32)
      (call $pure (local.get 0)) (drop (call $random (i32.const 0) (i32.const ${23 * MIB})))
      (call $note (local.get 0)) (local.get 0)))`;
  const [noted, asked] = [[], []];
  const env = {
    note: (n) => void noted.push(n),
    pure: createImport({ effect: false }, (n) => void asked.push(n)),
  };
  const actor = await (await openForTest({ builtins: ['wasi'], imports: { env } })).spawn('a', guest);
  expect(await Promise.all([1, 2, 3, 4].map((n) => actor.exports.run(n)))).toEqual([1, 2, 3, 4]);
  expect(noted).toEqual([1, 2, 3, 4]);
  // The first three were stored, and replayed by the instance that ran the fourth.
  expect(asked).toEqual([1, 2, 3, 1, 2, 3, 4]);
});

test('a reading of the clock takes under 20 bytes of journal, and replays', async () => {
  const handle = await restartable({ abrupt: true, builtins: ['wasi'] });
  const actor = await handle.system.spawn('a', GREEDY);
  await actor.exports.clock(20_000);
  const time = (await actor.memory.read(0, 8)).join();
  const system = await handle.reopen({}, async () => {
    const sizes = await withTable(handle.store, 'journal', (table) => [
      ...table.getRange().map(({ value }) => value.length),
    ]);
    expect(sizes).toEqual([expect.toSatisfy((size) => size > 8 * 20_000 && size < 20 * 20_000)]);
  });
  expect((await system.actor('a').memory.read(0, 8)).join()).toBe(time);
});

const WRITER = `(module (import "env" "total" (global $total (mut i32))) (import "env" "look" (func $look))
  (func (export "get") (result i32) (global.get $total))
  (func (export "set") (param i32) (global.set $total (local.get 0)) (call $look))
  (func (export "trap") (global.set $total (i32.const 98)) (call $look) (global.set $total (i32.const 99)) unreachable)
  (func (export "spin") (global.set $total (i32.const 98)) (call $look) (loop (br 0))))`;

test.each([
  ['trap', 'wasm_trap'],
  ['spin', 'timeout'],
])("a call that fails by a %s takes back its writes to the host's globals", async (name, code) => {
  const total = new WebAssembly.Global({ value: 'i32', mutable: true }, 0);
  const seen = [];
  const look = createImport({}, () => void seen.push(total.value));
  const actor = await (await openForTest({ imports: { env: { total, look } } })).spawn('a', WRITER);
  await actor.exports.set(5);
  await failsWith(code, actor.call(name, [], { timeoutMs: name === 'spin' ? 500 : 30_000 }));
  expect([total.value, await actor.exports.get(), seen]).toEqual([5, 5, [5, 98]]);
});

test("a rollback leaves alone what the host has set since the guest's write", async () => {
  const total = new WebAssembly.Global({ value: 'i32', mutable: true }, 0);
  const look = () => {
    total.value = 7;
  };
  const actor = await (await openForTest({ imports: { env: { total, look } } })).spawn('a', WRITER);
  await failsWith('wasm_trap', actor.exports.trap());
  expect(await actor.exports.get()).toBe(7);
});
