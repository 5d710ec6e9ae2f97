import { pack, unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { deferred, failsWith } from '../support.js';
import { ACCOUNT, openForTest, restartable } from './support.js';

// It changes the state in place, which a rollback must undo too.
function onImport(state, { args: [question] }) {
  state.asked.push(question);
  if (question === 1) throw new Error('no');
  if (question === 2) return { results: ['text'], state };
  if (question === 3) return { results: [0], state: { unsaveable() {} } };
  return question === 4 ? new Promise(() => {}) : { results: [question], state };
}

test.each([
  ['wasm_trap', (actor) => actor.exports.addAndTrap(100)],
  ['timeout', (actor) => actor.call('addAndSpin', [100], { timeoutMs: 50 })],
  ['timeout', (actor) => actor.call('addAsked', [4], { timeoutMs: 50 })],
  ['aborted', (actor) => actor.call('addAndSpin', [100], { signal: AbortSignal.timeout(200) })],
  ['out_of_fuel', (actor) => actor.call('addAndSpin', [100], { fuel: 1000 })],
  ['import_failed', (actor) => actor.exports.addAsked(1)],
  ['invalid_response', (actor) => actor.exports.addAsked(2)],
  ['unsupported_feature', (actor) => actor.exports.addAsked(3)],
])('a call that fails with %s leaves no trace, and its neighbours stand', async (code, fail) => {
  const handle = await restartable({ onImport });
  const actor = await handle.system.spawn('a', ACCOUNT, { state: { asked: [] }, limits: { fuel: 1e15 } });
  const [before, , after] = await Promise.all([
    actor.call('addAsked', [10]),
    failsWith(code, fail(actor)),
    actor.call('addAsked', [20]),
  ]);
  expect(before).toMatchObject({ results: [11], state: { asked: [10] } });
  expect(after).toMatchObject({ results: [32], state: { asked: [10, 20] } });
  const again = (await handle.reopen()).actor('a');
  expect([await again.getGlobal('calls'), await again.getState()]).toEqual([4, { asked: [10, 20] }]);
});

test('a raw command that fails is rolled back too', async () => {
  const actor = await (await openForTest()).spawn('a', ACCOUNT);
  expect(unpack(await actor.send(pack({ op: 'call', target: 'addAndTrap', args: [5] }))).error.code).toBe(
    'wasm_trap',
  );
  expect(await actor.exports.total()).toBe(0);
});

test('changing a state that was handed out changes nothing', async () => {
  const actor = await (await openForTest()).spawn('a', ACCOUNT, { state: { n: 1 } });
  (await actor.call('total')).state.n = 2;
  (await actor.getState()).n = 3;
  expect(await actor.getState()).toEqual({ n: 1 });
});

test('aborting a waiting call only removes it', async () => {
  const gate = deferred();
  const actor = await (await openForTest({ imports: { env: { ask: () => gate.promise } } })).spawn(
    'a',
    ACCOUNT,
  );
  const controller = new AbortController();
  const [running, waiting, last] = [
    actor.exports.addAsked(0),
    actor.call('add', [100], { signal: controller.signal }),
    actor.exports.add(1),
  ];
  controller.abort();
  await failsWith('aborted', waiting);
  gate.resolve(5);
  expect([await running, await last]).toEqual([6, 7]);
});

test('an answer does not wait for a slow call behind it', async () => {
  const gate = deferred();
  const actor = await (await openForTest({ imports: { env: { ask: () => gate.promise } } })).spawn(
    'a',
    ACCOUNT,
  );
  const [quick, slow] = [actor.exports.add(1), actor.exports.addAsked(0)];
  gate.resolve(await quick);
  expect(await slow).toBe(3);
});

test('a stack overflow that a handler swallows fails the call, since it could not be replayed', async () => {
  const source =
    Buffer.from(`(module (import "env" "go" (func $go)) (global $n (export "n") (mut i32) (i32.const 0))
    (func $dive (export "dive") (global.set $n (i32.add (global.get $n) (i32.const 1))) (call $dive))
    (func (export "run") (call $go)))`);
  const swallow = async (_, call) => ({ results: await call.actor.exports.dive().catch(() => []) });
  const actor = await (await openForTest({ onImport: swallow })).spawn('a', source);
  await failsWith('wasm_trap', actor.exports.run());
  expect(await actor.getGlobal('n')).toBe(0);
});

test('calls that were sent ahead of a failing one reach their handlers once, in order', async () => {
  const asked = [];
  const actor = await (await openForTest({ imports: { env: { ask: (n) => asked.push(n) && 0 } } })).spawn(
    'a',
    ACCOUNT,
  );
  const all = Array.from({ length: 300 }, (_, n) => n);
  const fails = (n) => n % 37 === 5;
  const call = (n) =>
    n % 2
      ? actor.exports.addAndTrap(1000)
      : actor.call('add', [1], { fuel: n % 4 ? 1 : undefined, key: n % 4 ? undefined : 'k0' });
  await actor.call('total', [], { key: 'k0' });
  const outcomes = await Promise.allSettled(all.map((n) => (fails(n) ? call(n) : actor.exports.addAsked(n))));
  expect(all.filter((n) => outcomes[n].status === 'rejected')).toEqual(all.filter(fails));
  expect(asked).toEqual(all.filter((n) => !fails(n)));
  expect(outcomes.flatMap(({ value }) => value ?? [])).toEqual(asked.map((_, i) => i + 1));
});

test.each([
  ['timeout', '(loop $ever (br $ever))'],
  ['exited', '(call $exit (i32.const 3))'],
])('a raw command that ends its guest with %s is not journalled', async (code, ending) => {
  const source = Buffer.from(`(module (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
    (memory (export "memory") 1) (func (export "end") (i32.store8 (i32.const 0) (i32.const 1)) ${ending}))`);
  const system = await openForTest({ builtins: ['wasi'] });
  const actor = await system.spawn('a', source, { limits: code === 'timeout' ? { timeoutMs: 500 } : {} });
  expect(unpack(await actor.send(pack({ op: 'call', target: 'end' }))).error.code).toBe(code);
  expect([...(await actor.memory.read(0, 1))]).toEqual([0]);
});

test("a failure shows the state that stands, and not the actor's own", async () => {
  const actor = await (await openForTest({ onImport })).spawn('a', ACCOUNT, { state: { asked: [] } });
  expect((await failsWith('import_failed', actor.exports.addAsked(1))).state).toEqual({ asked: [] });
  (await failsWith('out_of_bounds', actor.memory.read(2 ** 20, 1))).state.asked.push('mine');
  expect((await actor.call('addAsked', [10])).state).toEqual({ asked: [10] });
});
