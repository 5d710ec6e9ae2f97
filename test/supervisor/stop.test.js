import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { start } from 'wasm-actors';
import { deferred, failsWith, startForTest } from '../support.js';
import { asking, counting, plain } from './guests.js';

test('stop is idempotent, and everything after it rejects', async () => {
  const actor = await start(asking, { onImport: counting });
  expect(actor.alive).toBe(true);
  await Promise.all([actor.stop(), actor.stop()]);
  await actor.stop({ drain: true });
  expect(actor.alive).toBe(false);
  expect(await actor.closed).toEqual({ reason: 'stopped' });
  const late = [
    actor.call('echo', [1]),
    actor.exports.echo(1),
    actor.memory.size(),
    actor.memory.writeString('a'),
    actor.serialize(),
    actor.deserialize(new Uint8Array(65536)),
  ];
  await Promise.all(late.map((promise) => failsWith('stopped', promise)));
});

test('asyncDispose stops', async () => {
  const actor = await start(plain);
  await actor[Symbol.asyncDispose]();
  expect(actor.alive).toBe(false);
});

test('an endless loop stalls no other actor, and stop ends it', async () => {
  const [spinner, other] = await Promise.all([startForTest(plain), startForTest(plain)]);
  const calls = [spinner.exports.spin(), spinner.exports.fac(5)].map((call) => failsWith('stopped', call));
  await sleep(10);
  expect(await other.exports.fac(5)).toBe(120);
  await spinner.stop();
  await Promise.all(calls);
});

test('drain finishes the waiting calls and takes no new ones', async () => {
  const actor = await startForTest(asking, {
    onImport: async (_, { actor, args }) => sleep(5, { results: [await actor.exports.echo(...args)] }),
  });
  const calls = [1, 2, 3].map((n) => actor.exports.ask(n));
  const stopping = actor.stop({ drain: true });
  await failsWith('stopped', actor.exports.echo(1));
  await stopping;
  expect(actor.alive).toBe(false);
  expect(await Promise.all(calls)).toEqual([1, 2, 3]);
});

test('a plain stop cuts a drain short', async () => {
  const actor = await startForTest(plain);
  const spinning = failsWith('stopped', actor.exports.spin());
  await Promise.all([actor.stop({ drain: true }), actor.stop(), spinning]);
});

test('a handler may stop its own actor, but not wait for it to drain', async () => {
  let draining;
  const actor = await startForTest(asking, {
    onImport: () => {
      draining = failsWith('would_deadlock', actor.stop({ drain: true }));
      actor.stop();
      return { results: [1] };
    },
  });
  await failsWith('stopped', actor.exports.ask(0));
  await draining;
  expect((await actor.closed).reason).toBe('stopped');
});

test("a late answer reaches neither the stopped actor's state nor the thread's next tenant", async () => {
  const held = async () => {
    const [entered, gate] = [deferred(), deferred()];
    const onImport = () => {
      entered.resolve();
      return gate.promise;
    };
    const actor = await startForTest(asking, { onImport, state: 'first' });
    const outcome = actor.exports.ask(0).catch(({ code }) => code);
    await entered.promise;
    return { actor, outcome, answer: gate.resolve };
  };
  const old = await held();
  await old.actor.stop();
  const next = await held();
  old.answer({ results: [1], state: 'late' });
  await sleep(10);
  next.answer({ results: [2] });
  expect([await old.outcome, old.actor.state, await next.outcome]).toEqual(['stopped', 'first', 2]);
});
