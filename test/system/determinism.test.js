import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { runScript, scriptOutput } from '../support.js';
import { journalLength, scratchFolder } from './support.js';

const VOLATILE = fileURLToPath(new URL('../../fixtures/volatile.wat', import.meta.url));
const OPTIMISED = ['--no-liftoff'];
const BASELINE = ['--liftoff-only'];
const { NODE_24, CI } = process.env;

const OPEN = `
  const { open } = await import('wasm-actors/system');
  const negativeNaN = () => new Float64Array(BigUint64Array.of(0xfff8000000000321n).buffer)[0];
  const measure = (x) => (x === 0 ? negativeNaN() : x);
  const system = await open({ store: input.store, snapshotMs: 1e9, imports: { env: { measure } } });`;

/** Makes the calls in a process that is then killed, and returns the store with the last answer. */
async function killedAfter(source, calls, flags) {
  const store = scratchFolder();
  const { code, stdout, stderr } = await runScript(
    `${OPEN}
    const actor = await system.spawn('a', input.source);
    let answer;
    for (const [name, arg] of input.calls) answer = await actor.exports[name](arg ?? negativeNaN());
    process.stdout.write(String(answer), () => process.kill(process.pid, 'SIGKILL'));`,
    { input: { store, source, calls }, flags },
  );
  expect(code, stderr).toBe('SIGKILL');
  expect(await journalLength(store)).toBe(calls.length);
  return { store, answer: stdout };
}

const recovered = (store, options) =>
  scriptOutput(
    `${OPEN}
    console.log(JSON.stringify(String(await system.actor('a').exports.hash())));
    await system.close();`,
    { input: { store }, ...options },
  );

function seededCalls(seed, deepest) {
  const call = fc.oneof(
    fc.tuple(fc.constant('floats'), fc.constantFrom(0, null, 1.5, -1e308)),
    fc.tuple(fc.constant('recurse'), fc.integer({ min: 0, max: deepest })),
    fc.tuple(fc.constant('grow'), fc.integer({ min: 0, max: 20 })),
  );
  return [...fc.sample(call, { seed, numRuns: 40 }), ['recurse', deepest], ['floats', 0], ['floats', null]];
}

test.each([
  ['optimised code, in baseline code', OPTIMISED, BASELINE, 60_000],
  ['baseline code, in optimised code', BASELINE, OPTIMISED, 10_000],
])('calls that were answered by %s replay after a kill', async (_, first, second, deepest) => {
  const { store, answer } = await killedAfter(VOLATILE, seededCalls(11, deepest), first);
  expect(await recovered(store, { flags: second })).toBe(answer);
});

describe.skipIf(!NODE_24 && !CI)('on Node 24 (needs its path in NODE_24)', () => {
  test.each([[[]], [OPTIMISED]])('a journal of this Node replays with the flags %j', async (flags) => {
    expect(NODE_24).toBeDefined();
    const { store, answer } = await killedAfter(VOLATILE, seededCalls(24, 60_000), OPTIMISED);
    expect(await recovered(store, { flags, node: NODE_24 })).toBe(answer);
  });
});

test('a recursion replays even if its baseline frames are thousands of times the optimised ones', async () => {
  const source = `(module (global $last (mut i32) (i32.const 0)) (func (export "hash") (result i32) (global.get $last))
    (func $count (param $n i32) (result i32) (local ${'i64 '.repeat(20_000)})
      (if (result i32) (local.get $n)
        (then (i32.add (i32.const 1) (call $count (i32.sub (local.get $n) (i32.const 1))))) (else (i32.const 0))))
    (func (export "count") (param i32) (result i32) (global.set $last (call $count (local.get 0))) (global.get $last)))`;
  const { store } = await killedAfter(source, [['count', 50_000]], OPTIMISED);
  expect(await recovered(store)).toBe('50000');
});
