import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { deferred, failsWith, startForTest } from '../support.js';
import { asking, counting, plain } from './guests.js';

const never = () => new Promise(() => {});

test.each([
  ['the call', {}, { timeoutMs: 30 }],
  ['the limits', { limits: { timeoutMs: 300 } }, {}],
])(
  'a timeout from %s ends a spinning actor and settles the waiting calls',
  async (_, options, callOptions) => {
    const actor = await startForTest(plain, options);
    await Promise.all([
      failsWith('timeout', actor.call('spin', [], callOptions)),
      failsWith('stopped', actor.exports.fac(5)),
    ]);
    expect(actor.alive).toBe(false);
    expect(await actor.closed).toMatchObject({ reason: 'timeout', error: { code: 'timeout' } });
  },
);

test('time in handlers counts', async () => {
  const actor = await startForTest(asking, { onImport: never });
  expect((await failsWith('timeout', actor.call('ask', [1], { timeoutMs: 30, state: 7 }))).state).toBe(7);
});

test('a timeout ends a guest that calls imports without pause', async () => {
  const actor = await startForTest(asking, { onImport: counting });
  await failsWith('timeout', actor.call('sum', [0], { timeoutMs: 30 }));
});

test('time spent waiting, and time after the answer, do not count', async () => {
  const actor = await startForTest(asking, { onImport: () => sleep(500, { results: [1] }) });
  const [, { results }] = await Promise.all([
    actor.exports.ask(0),
    actor.call('echo', [2], { timeoutMs: 400 }),
  ]);
  expect(results).toEqual([2]);
  expect(await actor.exports.ask(0)).toBe(1);
});

test('calls answered before a timeout keep their results', async () => {
  const actor = await startForTest(plain);
  const before = [1, 2, 3].map((n) => actor.exports.echo(n));
  await failsWith('timeout', actor.call('spin', [], { timeoutMs: 30 }));
  expect(await Promise.all(before)).toEqual([1, 2, 3]);
});

test('a timeout too long for a timer does not fire at once', async () => {
  const actor = await startForTest(asking, { onImport: () => sleep(20, { results: [1] }) });
  const outcome = await actor.call('ask', [0], { timeoutMs: 2 ** 31 }).then(
    () => 'answered',
    ({ code }) => code,
  );
  expect(['answered', 'invalid_options']).toContain(outcome);
});

test('an aborted signal keeps the call from running', async () => {
  const actor = await startForTest(plain);
  const error = await failsWith('aborted', actor.call('next', [], { signal: AbortSignal.abort('why') }));
  expect(error.cause).toBe('why');
  expect(await actor.exports.next()).toBe(1);
});

test('aborting a waiting call only removes it', async () => {
  const gate = deferred();
  const actor = await startForTest(asking, { onImport: () => gate.promise });
  const controller = new AbortController();
  const running = actor.exports.ask(0);
  const removed = actor.call('malloc', [8], { signal: controller.signal });
  const behind = actor.exports.malloc(8);
  controller.abort();
  await failsWith('aborted', removed);
  gate.resolve({ results: [1] });
  expect(await Promise.all([running, behind])).toEqual([1, 1024]);
});

test.each(['inside', 'after'])('aborting a running call %s its handler ends the actor', async (when) => {
  const controller = new AbortController();
  const actor = await startForTest(asking, {
    onImport: () => {
      if (when === 'inside') controller.abort();
      else setTimeout(() => controller.abort(), 10);
      return { results: [0] };
    },
  });
  await failsWith('aborted', actor.call('askThenSpin', [], { signal: controller.signal }));
  expect((await actor.closed).reason).toBe('aborted');
});

test('aborting a settled call does nothing', async () => {
  const actor = await startForTest(plain);
  const controller = new AbortController();
  const { signal } = controller;
  await actor.call('next', [], { signal });
  await failsWith('wasm_trap', actor.call('trap', [], { signal }));
  await failsWith('invalid_args', actor.call('echo', [], { signal }));
  controller.abort();
  expect(await actor.exports.next()).toBe(2);
});
