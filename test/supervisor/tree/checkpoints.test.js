import { once } from 'node:events';
import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { asking, counting, plain } from '../guests.js';
import { counter, plant, timeOut } from './support.js';

const childOf = async (spec) => (await plant({ children: [spec] })).tree.child(spec.id);

test('the checkpoint is taken right after the nth call, also in a full mailbox', async () => {
  const a = await childOf(counter('a', { checkpointEvery: 3, limits: { mailbox: 6 } }));
  const { next } = a.exports;
  const outcomes = await Promise.all([next(), next(), next(), next(), next(), timeOut(a), next()]);
  expect(outcomes.at(-1)).toBe(4);
});

test("a checkpoint takes no caller's place in the mailbox", async () => {
  const a = await childOf(counter('a', { checkpointEvery: 1, limits: { mailbox: 0 } }));
  for (let i = 1; i <= 20; i++) expect(await a.exports.next()).toBe(i);
  await Promise.all([a.exports.next(), failsWith('mailbox_full', a.exports.next())]);
});

test('failed calls and memory access do not count', async () => {
  const a = await childOf(counter('a', { checkpointEvery: 2 }));
  await a.exports.next();
  await failsWith('wasm_trap', a.exports.trap());
  await a.memory.size();
  await timeOut(a);
  expect(await a.exports.next()).toBe(1);
});

test('a checkpoint under way survives a stop, with memory and state, and serves many restarts', async () => {
  const a = await childOf({ id: 'a', source: asking, onImport: counting, checkpointEvery: 2 });
  await a.memory.write(0, Uint8Array.of(9));
  await Promise.all([a.exports.ask(1), a.exports.ask(1)]);
  for (let i = 0; i < 2; i++) {
    await a.stop();
    expect(await a.call('askThenLoad', [0])).toEqual({ results: [9], state: 3 });
  }
});

test('without a checkpoint, a child restarts from the snapshot in its spec', async () => {
  const source = await startForTest(plain);
  await source.setGlobal('count', 40);
  const snapshot = await source.snapshot();
  const a = await childOf(counter('a', { snapshot }));
  snapshot.fill(0);
  expect(await a.exports.next()).toBe(41);
  await timeOut(a);
  expect(await a.exports.next()).toBe(41);
});

test('a failed checkpoint is an event, or a warning if nobody listens', async () => {
  const { tree } = await plant({ children: [counter('a', { checkpointEvery: 1, state: { log() {} } })] });
  const { next } = tree.child('a').exports;
  const [[event]] = await Promise.all([once(tree, 'checkpointFailed'), next()]);
  expect(event).toMatchObject({ id: 'a', error: { message: expect.stringContaining('state.log') } });
  const [[warning], count] = await Promise.all([once(process, 'warning'), next()]);
  expect([warning.code, count]).toEqual(['WASM_ACTORS_CHECKPOINT', 2]);
});
