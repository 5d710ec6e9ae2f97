import { readFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { createImport, supervise } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';
import { openForTest, restartable } from '../system/support.js';

const [PLUGIN, HIDDEN, GREETER] = ['plugin', 'plugin-hidden', 'greeter'].map(
  (name) => `fixtures/${name}.wasm`,
);
const limits = { memoryBytes: 16 * 2 ** 20 };
const FREE = { free: true };
const lookup = (returns, answer, effect) => ({
  host: { lookup: createImport({ params: ['string'], returns, effect }, answer) },
});

describe('a Rust plug-in', () => {
  test('takes and gives text, bytes and JSON', async () => {
    const actor = await startForTest(PLUGIN);
    const upper = actor.cwrap('upper', 'utf8', ['utf8'], FREE);
    expect([await upper('é\0b'), await upper('')]).toEqual(['é\0B', '']);
    expect([...(await actor.ccall('reverse', 'bytes', ['bytes'], [[1, 0, 2]], FREE))]).toEqual([2, 0, 1]);
    expect(await actor.ccall('upper', 'json', ['json'], [{ a: ['b', 1] }], FREE)).toEqual({ A: ['B', 1] });
    await failsWith('invalid_args', actor.ccall('upper', 'json', ['json'], [true]));
    for (const unfit of [undefined, 1n, { a: Number.NaN }, [new Map()]])
      await failsWith('invalid_args', actor.ccall('upper', 'utf8', ['json'], [unfit]));
  });

  test('survives 2,000 calls of 100 KB under a cap of 16 MiB, which it does not without free', async () => {
    const text = 'x'.repeat(100_000);
    const actor = await startForTest(PLUGIN, {
      limits,
      builtins: ['libc'],
      imports: lookup('bytes', Buffer.from),
    });
    const run = async (options) => {
      for (let i = 0; i < 2000; i++) {
        const answer = await actor.ccall(i % 2 ? 'upper' : 'ask', 'utf8', ['utf8'], [text], options);
        expect(answer === (i % 2 ? text.toUpperCase() : `${text}!`)).toBe(true);
      }
    };
    await run(FREE);
    await expect(run()).rejects.toThrow(/no room|trap/);
  });

  test('never gets the heap of libc, and is told what to do instead', async () => {
    const actor = await startForTest(HIDDEN, { builtins: ['libc'] });
    const { message } = await failsWith('malloc_failed', actor.memory.malloc(8));
    expect(message).toMatch(/manages its own memory.*allocator: \{ malloc, free \}/);
    expect(message).not.toContain('libc');
  });

  test('has its allocator named, also after a restart', async () => {
    const allocator = { malloc: 'take', free: 'give_back' };
    const handle = await restartable({ abrupt: true });
    const pointer = await (await handle.system.spawn('p', HIDDEN, { allocator })).memory.writeString('kept');
    const actor = (await handle.reopen()).actor('p');
    expect(await actor.ccall('upper', 'utf8', ['utf8'], ['a'], FREE)).toBe('A');
    await actor.memory.free(pointer);
    for (const wrong of [{ malloc: 'absent' }, { malloc: 'give_back' }, { malloc: 'take', free: 'absent' }])
      await failsWith('invalid_options', startForTest(HIDDEN, { allocator: wrong }));
  });

  test('goes on with the heap of libc that the first release gave it', async () => {
    const snapshot = readFileSync('fixtures/formats/libc-in-rust-1.msgpack');
    const { memory, state } = await startForTest('fixtures/formats/libc-in-rust-1.wasm', {
      builtins: ['libc'],
      snapshot,
    });
    expect(await memory.readString(state[0])).toBe('kept');
    await memory.free(state[0]);
    expect(await memory.writeString('anew')).toBe(state[0]);
  });

  test('is given null or a wrong answer by an import', async () => {
    const actor = await startForTest(PLUGIN, { imports: lookup('string', (key) => (key ? 7 : null)) });
    expect(await actor.ccall('ask', 'json', ['utf8'], [''])).toBe(null);
    await failsWith('invalid_response', actor.ccall('ask', 'utf8', ['utf8'], ['a']));
  });

  test.each([true, false])('replays with effect: %s, whether or not returns has changed', async (effect) => {
    const handle = await restartable({ abrupt: true, imports: lookup('string', (key) => `${key}?`, effect) });
    await handle.system.spawn('p', PLUGIN);
    for (const imports of [
      lookup('string', (key) => `${key}?`, effect),
      lookup(undefined, () => 0n, effect),
    ]) {
      const before = handle.system.actor('p');
      expect(await before.ccall('ask', 'utf8', ['utf8'], ['a'])).toBe('a?!');
      const image = await before.serialize();
      const after = (await handle.reopen({ imports })).actor('p');
      expect(Buffer.compare(await after.serialize(), image)).toBe(0);
    }
  });
});

describe('AssemblyScript', () => {
  const options = {
    builtins: 'auto',
    limits,
    imports: { host: { title: createImport({ returns: 'as-string' }, () => 'Dr') } },
  };

  test('takes and gives its own strings, and collects them', async () => {
    const actor = await startForTest(GREETER, options);
    const greet = actor.cwrap('greet', 'as-string', ['as-string']);
    expect([await greet('é😀'), await greet('')]).toEqual(['Hello, é😀!', 'Hello, !']);
    expect(await actor.ccall('wrap', 'json', ['json'], [{ a: 'é' }])).toEqual([{ a: 'é' }]);
    const name = 'n'.repeat(50_000);
    for (let i = 0; i < 300; i++)
      expect((await actor.ccall('address', 'as-string', ['as-string'], [name])) === `Dr ${name}`).toBe(true);
  });

  test('is given its optional arguments, unless the user sets their number', async () => {
    const actor = await startForTest(GREETER, options);
    expect(await actor.exports.add(10, 20)).toBe(30);
    expect(await actor.ccall('welcome', 'as-string', ['as-string'], ['Ada'])).toBe('Welcome, Ada');
    await actor.exports.__setArgumentsLength(1);
    const copy = await startForTest(GREETER, { ...options, snapshot: await actor.snapshot() });
    expect([await actor.exports.add(10, 20), await copy.exports.add(10, 20)]).toEqual([12, 12]);
  });

  test.each(['utf8', 'bytes'])('does not have an object read as %s', async (type) => {
    const actor = await startForTest(GREETER, options);
    const { message } = await failsWith('invalid_args', actor.ccall('wrap', type, ['as-string'], ['']));
    expect(message).toContain("'as-string'");
  });

  test("points from 'string' to 'as-string'", async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const actor = await startForTest(GREETER, options);
    const { message } = await failsWith('invalid_args', actor.ccall('greet', 'string', ['string'], ['Ada']));
    expect([message, warn.mock.calls[0][0]]).toEqual(Array(2).fill(expect.stringContaining("'as-string'")));
    warn.mockRestore();
  });
});

/** A guest that counts the bytes that it has handed out and not got back. */
const counting = (exports) => `(module (memory 1)
  (global $live (export "live") (mut i32) (i32.const 0)) (global $top (mut i32) (i32.const 64))
  (func $take (param $size i32) (result i32)
    (global.set $live (i32.add (global.get $live) (local.get $size)))
    (global.get $top) (global.set $top (i32.add (global.get $top) (local.get $size))))
  (func $give (param i32) (param $size i32) (global.set $live (i32.sub (global.get $live) (local.get $size))))
  (func (export "echo") (param i32 i32) (result i32 i32) (local.get 0) (local.get 1))
  (func (export "indirect") (param i32 i32) (result i32)
    (i32.store (i32.const 8) (local.get 0)) (i32.store (i32.const 12) (local.get 1)) (i32.const 8))
  ${exports})`;

test.each([
  ['allocate', '(export "allocate" (func $take)) (export "deallocate" (func $give))'],
  [
    "wasm-bindgen's numbered exports",
    `(func (export "__wbindgen_export_0") (param i32 i32) (result i32) (call $take (local.get 0)))
    (func (export "__wbindgen_export_1") (param i32 i32 i32 i32) (result i32) unreachable)
    (func (export "__wbindgen_export_2") (param i32 i32 i32) (call $give (local.get 0) (local.get 1)))`,
  ],
  [
    'cabi_realloc',
    `(func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (call $take (local.get 3)))
    (func (export "cabi_post_indirect") (param i32) (call $give (i32.const 0) (i32.load offset=4 (local.get 0))))`,
  ],
])('with %s, an argument that comes back as the result is freed once', async (_, exports) => {
  const actor = await startForTest(counting(exports));
  expect(await actor.ccall('indirect', 'utf8', ['utf8'], ['abc'], FREE)).toBe('abc');
  expect(await actor.getGlobal('live')).toBe(0);
  expect(await actor.ccall('echo', 'utf8', ['utf8'], ['abc'])).toBe('abc');
});

describe('call options', () => {
  const COUNTER = `(module (import "env" "step" (func $step (result i32))) (memory 1)
    (global $n (export "n") (mut i32) (i32.const 0))
    (func (export "malloc") (param i32) (result i32) (i32.const 16)) (func (export "free") (param i32))
    (func (export "add") (param i32) (result i32)
      (global.set $n (i32.add (global.get $n) (call $step))) (global.get $n)))`;
  const onImport = (_state, _call, context) => ({ results: [context ?? 1] });

  test('a key makes ccall and cwrap repeatable', async () => {
    const actor = await (await openForTest({ onImport })).spawn('cart', COUNTER);
    const add = actor.cwrap('add', 'number', ['string'], { context: 5 });
    expect(await add('pear', { key: 'k' })).toBe(5);
    expect(await actor.ccall('add', 'number', ['string'], ['pear'], { key: 'k' })).toBe(5);
    expect(await add('pear')).toBe(10);
    await expect(add('plum', { key: 'k' })).rejects.toThrow('first used');
  });

  test('reach the handler, also through call.actor', async () => {
    const nesting = async (_state, { actor }, context) => ({
      results: [context ?? (await actor.ccall('add', 'number', ['string'], ['a'], { context: 3 }))],
    });
    const actor = await startForTest(COUNTER, { onImport: nesting });
    expect(await actor.cwrap('add', 'number', ['string'])('a')).toBe(3);
    await failsWith('invalid_options', actor.ccall('add', 'number', ['string'], ['a'], { key: 'k' }));
    await failsWith('invalid_args', actor.ccall('add', 'number', ['string'], ['a'], FREE));
  });

  test('are not seen in what a callback is given', async () => {
    const named = await (await openForTest({ onImport })).spawn('cart', COUNTER);
    for (const actor of [named, await startForTest(COUNTER, { onImport })]) {
      const { writeString, size } = actor.memory;
      const written = Array.from(['a'], writeString);
      new Set(['b']).forEach((...given) => {
        written.push(writeString(...given));
      });
      expect(await Promise.all(written)).toEqual([16, 16]);
      expect(await actor.call('add', [0]).then(size)).toBe(65536);
    }
  });

  test("are refused by a system's methods, but do not keep anything from stopping", async () => {
    const system = await openForTest({ onImport });
    await system.spawn('cart', COUNTER);
    const key = { key: 'k' };
    for (const method of ['remove', 'repair', 'export', 'locate'])
      await failsWith('invalid_args', system[method]('cart', key));
    await failsWith('invalid_args', system.import('copy', await system.export('cart'), key));
    await failsWith('invalid_args', system.migrate('cart', system.nodeId, key));
    await failsWith('invalid_args', system.spawn('other', COUNTER, {}, key));
    expect((await system.list()).map(({ name }) => name)).toEqual(['cart']);

    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    await system.close({ drain: true });
    await (await supervise({ children: [] })).stop({ drain: true });
    expect(warn.mock.calls.map(([text]) => text)).toEqual(
      Array(2).fill(expect.stringContaining('ignores drain')),
    );
    warn.mockRestore();
  });

  test('are refused by every method that takes none', async () => {
    const named = await (await openForTest({ onImport })).spawn('cart', COUNTER);
    const key = { key: 'k' };
    for (const actor of [named, await startForTest(COUNTER, { onImport })]) {
      const calls = [
        () => actor.setGlobal('n', 1, key),
        () => actor.memory.writeString('a', key),
        () => actor.memory.write(0, Uint8Array.of(1), key),
        () => actor.snapshot(key),
        () => actor.call('add', [0], {}, key),
        () => actor.ccall('add', 'number', ['string'], ['a'], {}, key),
      ];
      for (const call of calls) await failsWith('invalid_args', call());
      expect(await actor.getGlobal('n')).toBe(0);
      expect(await Promise.all(['a', 'b'].map(actor.memory.writeString))).toEqual([16, 16]);
    }
  });
});
