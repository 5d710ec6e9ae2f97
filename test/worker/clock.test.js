import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';
import { restartable } from '../system/support.js';

const GUEST = 'fixtures/formats/clock-1.wasm';
const builtins = 'auto';

/** Makes this process a machine whose clock is a minute behind. */
function fallBehind() {
  Object.defineProperty(performance, 'timeOrigin', {
    value: performance.timeOrigin - 60_000,
    configurable: true,
  });
  onTestFinished(() => delete performance.timeOrigin);
}

test.each(['wasi', 'emscripten', 'libc'])(
  'the monotonic clock of %s carries on after a move',
  async (name) => {
    const first = await startForTest(GUEST, { builtins });
    const before = await first.exports[name]();
    const snapshot = await first.snapshot();
    fallBehind();
    const read = (await startForTest(GUEST, { builtins, snapshot })).exports[name];
    const after = await read();
    expect(after).toBeGreaterThanOrEqual(before);
    await setTimeout(3);
    expect(await read()).toBeGreaterThan(after);
  },
);

test('a durable actor keeps its clock, and knows that _start has run', async () => {
  const handle = await restartable({ abrupt: true, builtins });
  const { exports } = await handle.system.spawn('a', GUEST);
  await exports._start();
  const before = await exports.wasi();
  fallBehind();
  const actor = (await handle.reopen()).actor('a');
  expect(await actor.exports.wasi()).toBeGreaterThanOrEqual(before);
  expect((await failsWith('wasm_trap', actor.call('_start'))).message).toContain('can run only once');
});

test('a stored sample of version 1 opens, whose clock is in the year 2200', async () => {
  const actor = await startForTest(GUEST, {
    builtins,
    snapshot: readFileSync('fixtures/formats/clock-1.msgpack'),
  });
  expect(await actor.exports.wasi()).toBeGreaterThanOrEqual(BigInt(Date.UTC(2200, 0)) * 1_000_000n);
  expect((await failsWith('wasm_trap', actor.run())).message).toContain('can run only once');
});
