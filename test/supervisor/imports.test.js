import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from 'vitest';
import { stub } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';
import { asking, counting } from './guests.js';

test('pow(2, 5) over a multiplying import is 32, and the state it brings stays its own', async () => {
  const actor = await startForTest(asking, { state: 100 });
  expect(await actor.call('pow', [2, 5], { state: 0, onImport: counting })).toEqual({
    results: [32],
    state: 5,
  });
  expect(actor.state).toBe(100);
});

test("concurrent callers share the actor's state", async () => {
  const actor = await startForTest(asking, { state: 0, onImport: async (...args) => counting(...args) });
  const answers = await Promise.all([1, 2, 3].map((n) => actor.call('pow', [2, n])));
  expect(answers.map(({ state }) => state)).toEqual([1, 3, 6]);
  expect(actor.state).toBe(6);
});

test("a handler gets the state, the call and the context, and replaces the actor's for one call", async () => {
  const actor = await startForTest(asking, { onImport: counting });
  const [state, context] = [new Map(), () => {}];
  let seen;
  const onImport = (...args) => {
    seen = args;
    return { results: [-1] };
  };
  expect((await actor.call('pow', [3, 1], { state, context, onImport })).state).toBe(state);
  expect(seen[0]).toBe(state);
  expect(seen[1]).toMatchObject({
    module: 'env',
    name: 'mul',
    args: [3, 1],
    signature: { params: ['i32', 'i32'], results: ['i32'] },
  });
  expect(seen[2]).toBe(context);
  expect(await actor.exports.pow(3, 1)).toBe(3);
});

test.each([undefined, null, 0, false])('a handler may set the state to %s', async (state) => {
  const actor = await startForTest(asking, { state: 1, onImport: () => ({ results: [0], state }) });
  await actor.exports.ask(0);
  expect(actor.state).toBe(state);
});

test.each([
  [
    'throws',
    (cause) => {
      throw cause;
    },
  ],
  ['rejects', (cause) => Promise.reject(cause)],
  [
    'answers with a throwing getter',
    (cause) => ({
      get results() {
        throw cause;
      },
    }),
  ],
])('a handler that %s gives import_failed with the cause and the state so far', async (_, fail) => {
  const actor = await startForTest(asking, { onImport: counting });
  for (const cause of [new Error('no price'), undefined, Object.create(null)]) {
    const onImport = (state, call) => (state < 2 ? counting(state, call) : fail(cause));
    const error = await failsWith('import_failed', actor.call('pow', [2, 5], { state: 0, onImport }));
    expect(error.cause).toBe(cause);
    expect(error.state).toBe(2);
    expect(error.message).toContain('mul');
  }
  expect(await actor.exports.pow(2, 5)).toBe(32);
});

test.each([
  [undefined],
  [null],
  [5],
  [[5]],
  [{}],
  [{ results: 5 }],
  [{ results: [] }],
  [{ results: [1, 2] }],
  [{ results: ['1'] }],
  [{ results: [1.5] }],
  [{ results: [Number.NaN] }],
  [{ results: [1n] }],
])('the answer %o is invalid_response', async (answer) => {
  const actor = await startForTest(asking, { onImport: counting });
  await failsWith('invalid_response', actor.call('ask', [1], { onImport: () => answer }));
  await failsWith('invalid_response', actor.call('ask', [1], { onImport: async () => answer }));
  expect(await actor.exports.ask(3)).toBe(3);
});

test.each([
  ['returns', ''],
  ['asks again', '(call $f)'],
  ['traps', 'unreachable'],
])('a failed import fails the call even if the guest catches it and %s', async (_, then) => {
  const actor = await startForTest(`(module
    (import "env" "f" (func $f))
    (func (export "guarded") (try (do (call $f)) (catch_all ${then}))))`);
  const guarded = (onImport) => actor.call('guarded', [], { onImport });
  await failsWith(
    'import_failed',
    guarded(() => Promise.reject(new Error('no'))),
  );
  await failsWith(
    'invalid_response',
    guarded(() => 5),
  );
  expect((await guarded(stub)).results).toEqual([]);
});

test('a trap carries the state so far', async () => {
  const actor = await startForTest(asking, { onImport: counting });
  expect((await failsWith('wasm_trap', actor.call('askThenTrap', [], { state: 4 }))).state).toBe(5);
});

test('imports of one name keep their own signatures, whatever the name', async () => {
  const actor = await startForTest(
    `(module
      (import "__proto__" "then" (func $a (param i32) (result i32)))
      (import "__proto__" "then" (func $b (param f64) (result f64)))
      (import "" "__proto__" (func $c (param i64) (result i64)))
      (export "direct" (func $b))
      (func (export "all") (result i32 f64 i64)
        (call $a (i32.const 1)) (call $b (f64.const 2.5)) (call $c (i64.const 3))))`,
    {
      state: [],
      onImport: (state, { module, name, args, signature }) => ({
        results: args,
        state: [...state, `${module}.${name}(${signature.params})`],
      }),
    },
  );
  expect(await actor.call('all')).toEqual({
    results: [1, 2.5, 3n],
    state: ['__proto__.then(i32)', '__proto__.then(f64)', '.__proto__(i64)'],
  });
  expect(await actor.exports.direct(0.5)).toBe(0.5);
});

test("a handler runs in its caller's async context", async () => {
  const storage = new AsyncLocalStorage();
  const actor = await startForTest(asking, {
    onImport: () => ({ results: [storage.getStore()] }),
  });
  const calls = [1, 2, 3].map((caller) => storage.run(caller, () => actor.exports.ask(caller)));
  expect(await Promise.all(calls)).toEqual([1, 2, 3]);
});

test("an error's stack shows who awaited the call", async () => {
  const actor = await startForTest('(module (func (export "f") unreachable))');
  async function theCaller() {
    await actor.call('f');
  }
  expect((await failsWith('wasm_trap', theCaller())).stack).toContain('theCaller');
});
