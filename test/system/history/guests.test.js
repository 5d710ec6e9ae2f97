import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { createImport } from 'wasm-actors';
import { STORE, storeImports } from '../../guests/component/store-support.js';
import { builtins, PLUGIN, text } from '../../guests/extism/support.js';
import { failsWith } from '../../support.js';
import { ACCOUNT, openForTest } from '../support.js';

test("a component's handles are valid in a fork, and end with a revert past their creation", async () => {
  const system = await openForTest({ imports: storeImports().imports, snapshotEvery: 2 });
  const actor = await system.spawn('a', STORE);
  const { Counter } = actor.exports.api;
  const older = await Counter(1);
  const newer = await Counter(2);
  await Counter.add(older, 1);
  expect((await actor.history()).at(-1)).toMatchObject({ name: 'api.Counter', args: [1], results: [older] });
  expect(await (await system.fork('a', 'b', { at: 2 })).exports.api.Counter.length(older)).toBe(1);
  await actor.revert(1);
  await Counter(3);
  await failsWith('invalid_args', Counter.length(newer));
  expect(await Counter.length(older)).toBe(1);
});

test('a plug-in is listed with its text and bytes, and forked', async () => {
  const onImport = vi.fn((state, { args }) => ({ results: [`${args[0]}!`], state }));
  const system = await openForTest({ builtins, onImport, snapshotEvery: 1 });
  const actor = await system.spawn('a', PLUGIN);
  await actor.exports.keep_answer('first');
  await actor.exports.keep_answer('second');
  const recalled = await actor.exports.recall();
  expect(await actor.history()).toMatchObject([
    { results: [recalled] },
    { args: ['second'] },
    { args: ['first'] },
  ]);
  expect(await text((await system.fork('a', 'b', { at: 1 })).exports.recall())).toBe('first!');
  expect(onImport).toHaveBeenCalledTimes(2);
});

test('a fork does not even ask a pure import again', async () => {
  const ask = vi.fn(() => 5);
  const system = await openForTest({ imports: { env: { ask: createImport({ effect: false }, ask) } } });
  await (await system.spawn('a', ACCOUNT)).exports.addAsked(1);
  expect(await (await system.fork('a', 'b')).exports.total()).toBe(6);
  expect(ask).toHaveBeenCalledTimes(1);
});

test('an app is refused', async () => {
  const system = await openForTest();
  const app = await system.import(
    'app',
    readFileSync(new URL('../../../fixtures/formats/app-1.archive', import.meta.url)),
  );
  for (const ask of [
    () => app.history(),
    () => app.fields(),
    () => app.revert(0),
    () => system.fork('app', 'b'),
  ])
    await expect(ask()).rejects.toThrow('is an app');
});
