import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { cli } from '../../cli/command.js';
import { journalLength, openForTest, scratchFolder, storeOfSample } from '../support.js';
import { counter } from './guests.js';

async function expectSample(system) {
  expect(await system.kinds()).toMatchObject([{ kind: 'n', version: 3 }]);
  const modules = await Promise.all([10, 20].map(async (step) => (await compile(counter(step))).id));
  expect((await system.list()).map(({ module }) => module)).toEqual(modules);
  const y = system.actor('y');
  expect((await y.history()).map(({ name }) => name)).toEqual(['upgrade', 'next']);
  expect(await (await system.fork('y', 'old', { at: 1 })).exports.next()).toBe(4);
  expect(await (await system.fork('y', 'new')).exports.next()).toBe(22);
  expect(await system.repair('y')).toEqual({ replayed: 2, differed: 0, dropped: 0 });
  expect((await y.call('next', [], { key: 'k' })).results).toEqual([2]);
  expect(await y.exports.next()).toBe(22);
  expect(await system.actor('n:x').exports.next()).toBe(111);
  expect(await system.actor('n:z').call('next')).toEqual({ results: [100], state: 'new' });
}

test('a store that was killed between an upgrade and its checkpoint opens whole', async () => {
  const store = storeOfSample('kinds-2', 2);
  expect(await journalLength(store)).toBe(2);
  await expectSample(await openForTest({ store }));
});

test('so does its copy', async () => {
  const store = scratchFolder();
  expect(await cli('copy', storeOfSample('kinds-2', 2), store)).toMatchObject({ code: 0 });
  await expectSample(await openForTest({ store }));
});
