import { expect, test } from 'vitest';
import { deferred, failsWith, startForTest } from '../support.js';
import { asking, counting, plain } from './guests.js';

const upTo = (length) => Array.from({ length }, (_, i) => i);

test('ten concurrent callers are served one after another, each with its own result', async () => {
  const actor = await startForTest(asking);
  const served = [];
  const calls = upTo(10).map((caller) =>
    actor.call('sum', [2], {
      onImport: async () => {
        served.push(caller);
        await new Promise(setImmediate);
        return { results: [caller] };
      },
    }),
  );
  expect((await Promise.all(calls)).map(({ results }) => results[0])).toEqual(upTo(10).map((i) => 2 * i));
  expect(served).toEqual(upTo(10).flatMap((i) => [i, i]));
});

test('thousands of mixed operations in flight keep their order', async () => {
  const actor = await startForTest(plain);
  const rounds = upTo(1500).map((i) =>
    Promise.all([
      actor.memory.write(0, new Uint8Array(i % 50 ? 1 : 20_000).fill(i)),
      actor.exports.load(0),
      actor.setGlobal('count', i),
      i % 7 ? 'wasm_trap' : actor.exports.trap().catch((error) => error.code),
      actor.exports.next(),
      actor.memory.read(0, i % 31 ? 1 : 9000).then((bytes) => bytes[0]),
      actor.getGlobal('count'),
    ]),
  );
  expect(await Promise.all(rounds)).toEqual(
    upTo(1500).map((i) => [undefined, i % 256, undefined, 'wasm_trap', i + 1, i % 256, i + 1]),
  );
});

test('calls with and without imports, thousands in flight, settle in order', async () => {
  const actor = await startForTest(asking, { onImport: counting });
  const settled = [];
  await Promise.all(
    upTo(3000).map((i) => actor.exports[i % 3 ? 'echo' : 'ask'](i).then((n) => settled.push(n))),
  );
  expect(settled).toEqual(upTo(3000));
  expect(actor.state).toBe(1000);
});

test('arguments and bytes are read when the method is called', async () => {
  const actor = await startForTest(asking);
  const gate = deferred();
  actor.call('ask', [0], { onImport: () => gate.promise });
  const args = [1];
  const [image, small, large] = [65536, 4, 30_000].map((length, i) => Buffer.alloc(length, i + 1));
  const echoed = actor.call('echo', args);
  actor.deserialize(image);
  actor.memory.write(1, small);
  actor.memory.write(5, large);
  for (const input of [args, image, small, large]) input.fill(9);
  gate.resolve({ results: [0] });
  expect((await echoed).results).toEqual([1]);
  expect([...(await actor.memory.read(0, 6))]).toEqual([1, 2, 2, 2, 2, 3]);
});

test('a full mailbox refuses the next call and takes calls again once it empties', async () => {
  const [entered, gate] = [deferred(), deferred()];
  const onImport = () => {
    entered.resolve();
    return gate.promise;
  };
  const actor = await startForTest(asking, { onImport, limits: { mailbox: 2 } });
  const running = actor.exports.ask(0);
  await entered.promise;
  const waiting = [actor.exports.echo(1), actor.exports.echo(2)];
  await failsWith('mailbox_full', actor.exports.echo(3));
  await failsWith('mailbox_full', actor.memory.size());
  gate.resolve({ results: [0] });
  expect(await Promise.all([running, ...waiting])).toEqual([0, 1, 2]);
  expect(await actor.exports.echo(4)).toBe(4);
});

test('100,000 calls may wait by default', async () => {
  const actor = await startForTest(plain);
  const calls = upTo(100_002).map((i) => actor.exports.echo(i).catch((error) => error.code));
  expect((await Promise.all(calls)).filter((result, i) => result !== i)).toEqual(['mailbox_full']);
});
