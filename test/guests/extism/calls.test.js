import { readFileSync } from 'node:fs';
import createPlugin from '@extism/extism';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createImport, start } from 'wasm-actors';
import { failsWith, startForTest } from '../../support.js';
import { builtins, int64, number, PLUGIN, startPlugin, text, USER } from './support.js';

test('a function takes text, bytes, JSON or nothing, and gives a Uint8Array', async () => {
  const actor = await startPlugin();
  const { echo } = actor.exports;
  expect((await actor.call('echo', ['é'])).results).toStrictEqual([Uint8Array.of(0xc3, 0xa9)]);
  expect(await echo()).toStrictEqual(new Uint8Array());
  expect(await echo(Uint8Array.of(9, 0, 255).subarray(1))).toStrictEqual(Uint8Array.of(0, 255));
  expect(await text(echo({ a: [1, null] }))).toBe('{"a":[1,null]}');
  expect(await text(echo(7))).toBe('7');
  const large = 'abc'.repeat(2 ** 21);
  expect((await text(echo(large))) === large).toBe(true);
  expect(await actor.exports.random()).toHaveLength(8);
});

test('a wrong call says what is wrong', async () => {
  const actor = await startPlugin();
  const wrong = async (...args) => (await failsWith('invalid_args', actor.call(...args))).message;
  expect(await wrong('echo', [{ items: [1, 2, { price: Number.NaN }] }])).toContain('items[2].price');
  expect(await wrong('echo', ['a', 'b'])).toMatch(/one input/);
  expect(await wrong(1)).toMatch(/by name/);
  await failsWith('function_not_found', actor.call('missing'));
  await failsWith('invalid_options', start(PLUGIN, { builtins, config: { a: 1 } }));
});

test("any calls give the same bytes as in Extism's own SDK", async () => {
  const config = { greeting: 'hello', é: 'ü' };
  const reverse = (bytes) => Uint8Array.of(33, ...bytes).reverse();
  const lookup = (context, handle) => context.store(reverse(context.read(handle).bytes()));
  const functions = { [USER]: { lookup, scale: () => 0n } };
  const sdk = await createPlugin(
    { wasm: [{ data: readFileSync(PLUGIN) }] },
    { useWasi: true, config, functions },
  );
  onTestFinished(() => sdk.close());
  const actor = await startPlugin({ config, imports: { [USER]: { lookup: reverse } } });
  const names = ['echo', 'setting', 'ask', 'keep', 'keep_answer', 'recall', 'count_vowels', 'initial'];
  const inputs = fc.oneof(fc.uint8Array({ minLength: 1, maxLength: 300 }), fc.constantFrom('greeting', 'é'));
  const agree = async (name, input) => {
    const expected = await sdk.call(name, input);
    expect([...(await actor.exports[name](input))]).toEqual([...(expected?.bytes() ?? [])]);
  };
  await agree('keep', 'first');
  const defined = fc.tuple(fc.constantFrom(...names), inputs);
  await fc.assert(
    // The SDK throws where a plug-in sets the empty handle as its output.
    fc.asyncProperty(defined, ([name, input]) => agree(name, name === 'setting' ? 'é' : input)),
    { seed: 1, numRuns: 200 },
  );
});

test('configuration has only the given keys, and is there when the plug-in starts', async () => {
  const { exports } = await startPlugin({ config: { greeting: 'hi' } });
  const found = await Promise.all(
    ['greeting', 'other', 'toString', ''].map((key) => text(exports.setting(key))),
  );
  expect(found).toEqual(['hi', '', '', '']);
  expect(await text(exports.initial())).toBe('h');
});

test('an error or a status is guest_error, and the actor lives on', async () => {
  const { exports } = await startPlugin();
  expect((await failsWith('guest_error', exports.keep_and_fail('no stock'))).message).toBe('no stock');
  expect((await failsWith('guest_error', exports.status())).message).toMatch(/error code 3/);
  expect((await failsWith('wasm_trap', exports.panic('it broke'))).message).toMatch(
    /^it broke\n.*unreachable/,
  );
  expect(await text(exports.recall())).toBe('no stock');
});

test('logs go to stderr, or to a function in their place', async () => {
  const lines = [];
  await (await startPlugin({ stderr: (bytes) => lines.push(`${bytes}`) })).exports.warn('low');
  const imports = { 'extism:host/env': { log_warn: (message) => lines.push(`mine ${message}`) } };
  await (await startPlugin({ imports })).exports.warn('low');
  expect(lines).toEqual(['warn: low\n', 'mine low']);
});

test('variables are limited, can be removed, and are part of a snapshot', async () => {
  const actor = await startPlugin();
  const { keep, recall } = actor.exports;
  const empty = await actor.snapshot();
  for (let i = 0; i < 3; i++) await keep('x'.repeat(1_000_000));
  await keep('kept');
  await failsWith('limit_exceeded', keep('x'.repeat(2 ** 20)));
  expect(await text((await startPlugin({ snapshot: await actor.snapshot() })).exports.recall())).toBe('kept');
  await actor.restore(empty);
  expect(await text(recall())).toBe('');
  await keep('again');
  await keep();
  expect(await text(recall())).toBe('');
});

test('version 1 of the state opens', async () => {
  const sample = (name) => readFileSync(new URL(`../../../fixtures/formats/${name}`, import.meta.url));
  const actor = await startForTest(sample('extism-1.wasm'), {
    builtins,
    snapshot: sample('extism-1.msgpack'),
  });
  expect(await text(actor.exports.recall())).toBe('kept');
});

describe('host functions', () => {
  test('they get bytes, and give text, bytes, JSON or null', async () => {
    const answers = { text: 'é', bytes: Uint8Array.of(65), json: { a: 1 }, none: null, bad: [1n] };
    const { exports } = await startPlugin({ imports: { [USER]: { lookup: async (key) => answers[key] } } });
    const given = await Promise.all(['text', 'bytes', 'json', 'none'].map((key) => text(exports.ask(key))));
    expect(given).toEqual(['é', 'A', '{"a":1}', '']);
    await failsWith('invalid_response', exports.ask('bad'));
    await failsWith('invalid_response', exports.ask('unknown'));
  });

  test('a declaration gives strings and numbers, and must fit', async () => {
    const lookup = createImport({ params: ['string'], returns: 'string' }, (key) => key.toUpperCase());
    const scale = createImport({ params: ['number', 'number'] }, (a, b) => a + BigInt(2 * b));
    const { exports } = await startPlugin({ imports: { [USER]: { lookup, scale } } });
    expect([await text(exports.ask('é')), await number(exports.scaled())]).toEqual(['É', 3]);
    await failsWith('link_failed', start(PLUGIN, { builtins, imports: { [USER]: { scale: lookup } } }));
  });

  test('onImport threads its state, and may call back into the plug-in', async () => {
    const onImport = async (state, { args: [key], actor }) => ({
      results: ['ignored'],
      state: [...state, await text(actor.exports.echo(`inner ${key}`))],
    });
    const actor = await startPlugin({ state: [], onImport });
    expect(await text(actor.exports.ask_then_echo('outer'))).toBe('outer');
    expect(actor.state).toEqual(['inner outer']);
  });

  test('one that nothing answers fails', async () => {
    const { exports } = await startPlugin();
    expect((await failsWith('import_failed', exports.ask('a'))).message).toContain('lookup');
  });
});

describe("the kernel's memory", () => {
  test.each(['memoryBytes', 'heapBytes'])(
    'it counts against %s, and is free again after a call',
    async (limit) => {
      const { exports } = await startPlugin({ limits: { [limit]: 2 ** 20 } });
      for (let i = 0; i < 5; i++) expect(await number(exports.allocate(int64(700_000)))).toBe(700_000);
      expect((await failsWith('limit_exceeded', exports.allocate(int64(2 ** 20)))).message).toContain(limit);
      await failsWith('limit_exceeded', exports.echo(new Uint8Array(2 ** 21)));
      await exports.churn(int64(1000));
    },
  );

  test('sizes and addresses are checked, and an earlier call leaves nothing to read', async () => {
    const { exports } = await startPlugin();
    for (const size of [-1, 2 ** 32, 2 ** 62])
      await failsWith('limit_exceeded', exports.allocate(int64(size)));
    await exports.echo('secret'.repeat(100));
    expect(await number(exports.peek(int64(0)))).toBe(0);
    for (const offset of [9, 64, -17, 2 ** 32, -(2 ** 62)])
      await failsWith('out_of_bounds', exports.peek(int64(offset)));
  });

  test('bulk work costs fuel', async () => {
    const actor = await startPlugin({ limits: { fuel: 100_000 } });
    expect((await actor.call('allocate', [int64(80_000)])).fuelUsed).toBeGreaterThan(10_000);
    await failsWith('out_of_fuel', actor.exports.allocate(int64(2 ** 20)));
  });
});

test("what Extism's runtimes let pass works: a word past a block, and a key that is used twice", async () => {
  const wat = `(module
    (import "extism:host/env" "alloc" (func $alloc (param i64) (result i64)))
    (import "extism:host/env" "store_u64" (func $store (param i64 i64)))
    (import "extism:host/env" "var_set" (func $set (param i64 i64)))
    (import "extism:host/env" "var_get" (func $get (param i64) (result i64)))
    (import "extism:host/env" "output_set" (func $output (param i64 i64)))
    (import "extism:host/env" "free" (func $free (param i64)))
    (global $started (mut i64) (i64.const 0))
    (func (export "hs_init") (param i32 i32) (global.set $started (i64.const 42)))
    (func (export "run") (local $key i64) (local $value i64)
      (call $store (call $alloc (i64.const 0)) (i64.const 1))
      (local.set $key (call $alloc (i64.const 8)))
      (call $store (i64.add (local.get $key) (i64.const 8)) (i64.const 1))
      (call $store (local.tee $value (call $alloc (i64.const 8))) (global.get $started))
      (call $set (local.get $key) (local.get $value))
      (call $output (local.tee $value (call $get (local.get $key))) (i64.const 8))
      (call $free (local.get $key))
      (call $free (local.get $value))))`;
  expect(await number((await startForTest(Buffer.from(wat), { builtins })).exports.run())).toBe(42);
});

describe('without the built-in', () => {
  const wat = Buffer.from(`(module
    (import "extism:host/env" "length" (func $length (param i64) (result i64)))
    (func (export "length") (param i64) (result i64) (call $length (local.get 0))))`);

  test.each([[[]], ['auto']])(
    'with builtins %j, the host answers with numbers or the import fails',
    async (builtins) => {
      const imports = { 'extism:host/env': { length: (handle) => handle + 1n } };
      expect(await (await startForTest(wat, { builtins, imports })).exports.length(4n)).toBe(5n);
      const unanswered = await startForTest(wat, { builtins });
      expect((await failsWith('import_failed', unanswered.exports.length(4n))).message).toContain(
        "builtins: ['extism']",
      );
    },
  );
});
