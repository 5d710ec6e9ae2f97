import { expect, test } from 'vitest';
import { deferred, failsWith, startForTest } from '../support.js';
import { asking, counting, plain } from './guests.js';

test("a handler calls the guest's malloc and hands it a string", async () => {
  const actor = await startForTest(asking, {
    onImport: async (_, call) => ({ results: [await call.actor.memory.writeString('Hi')] }),
  });
  expect(await actor.exports.askThenLoad(0)).toBe('H'.charCodeAt(0));
});

test('calls nest to depth 200 under the same handler and context', async () => {
  const actor = await startForTest(asking);
  const onImport = async (_, { actor, args: [n] }, step) => ({
    results: [n ? step + (await actor.exports.ask(n - 1)) : 0],
  });
  expect((await actor.call('ask', [200], { onImport, context: 3 })).results).toEqual([600]);
});

test('a nested call threads the same state', async () => {
  const actor = await startForTest(asking, {
    state: 0,
    onImport: async (state, call) =>
      call.name === 'mul' ? counting(state, call) : { results: [await call.actor.exports.pow(2, 3)] },
  });
  expect(await actor.call('ask', [0])).toEqual({ results: [8], state: 3 });
});

test('concurrent nested calls get their own results', async () => {
  const actor = await startForTest(asking, {
    onImport: async (state, call) => {
      if (call.name === 'mul') return counting(state, call);
      const [a, b, c] = await Promise.all([1, 2, 3].map((n) => call.actor.exports.pow(10, n)));
      return { results: [a + 2 * b + 3 * c] };
    },
  });
  expect(await Promise.all([actor.exports.ask(0), actor.exports.echo(5)])).toEqual([3210, 5]);
});

test('a handler may catch the failure of a nested call and answer all the same', async () => {
  const actor = await startForTest(asking, {
    onImport: async (_, { name, actor }) => {
      if (name === 'mul') throw new Error('no');
      await failsWith('wasm_trap', actor.exports.trap());
      await failsWith('import_failed', actor.exports.pow(2, 1));
      return { results: [await actor.exports.echo(7)] };
    },
  });
  expect(await actor.exports.ask(0)).toBe(7);
});

test.each([1, 50_000])('un-awaited writes of %i bytes land before the guest resumes', async (length) => {
  const actor = await startForTest(asking, {
    onImport: (_, call) => {
      for (const value of [1, 2, 3]) call.actor.memory.write(0, new Uint8Array(length).fill(value));
      return { results: [length - 1] };
    },
  });
  expect(await actor.exports.askThenLoad(0)).toBe(3);
});

test('call.actor expires when its handler ends, even while a later handler runs', async () => {
  let first;
  const actor = await startForTest(asking, {
    onImport: async (_, call) => {
      if (first) await failsWith('stopped', first.exports.echo(1));
      first ??= call.actor;
      return { results: [1] };
    },
  });
  expect(await actor.exports.sum(2)).toBe(2);
  await failsWith('stopped', first.memory.read(0, 1));
  expect(actor.alive).toBe(true);
});

test('the outer handle, used in its own handler, rejects with would_deadlock', async () => {
  let attempts;
  const actor = await startForTest(asking, {
    onImport: () => {
      attempts = [actor.exports.echo(1), actor.memory.size(), actor.serialize()].map((attempt) =>
        failsWith('would_deadlock', attempt),
      );
      return { results: [1] };
    },
  });
  expect(await actor.exports.ask(0)).toBe(1);
  for (const { message } of await Promise.all(attempts)) expect(message).toContain('call.actor');
});

test('a handler may call another actor', async () => {
  const other = await startForTest(plain);
  const actor = await startForTest(asking, {
    onImport: async (_, { args }) => ({ results: [await other.exports.fac(...args)] }),
  });
  expect(await actor.exports.ask(5)).toBe(120);
});

test('stop settles every level of a nested call', async () => {
  const bottom = deferred();
  const nested = [];
  const actor = await startForTest(asking, {
    onImport: (_, { actor, args: [n] }) => {
      if (n) nested.push(failsWith('stopped', actor.exports.ask(n - 1)));
      else bottom.resolve();
      return new Promise(() => {});
    },
  });
  const outer = failsWith('stopped', actor.exports.ask(3));
  await bottom.promise;
  await actor.stop();
  expect(await Promise.all([outer, ...nested])).toHaveLength(4);
});
