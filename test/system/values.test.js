import { describe, expect, onTestFinished, test } from 'vitest';
import { supervise } from 'wasm-actors';
import { cli } from '../cli/command.js';
import { lacksNats } from '../nats-server.js';
import { poolForTest } from '../supervisor/pool/support.js';
import { failsWith, runScript } from '../support.js';
import { withServer } from './cluster/support.js';
import { openForTest, restartable, scratchFolder } from './support.js';
import {
  everyKind,
  expectFullDepth,
  expectSame,
  expectValuesToCross,
  imports,
  KEEPER,
  keeper,
} from './values.js';

/** Keeps each kind of value under a key of its own. A repeat must get the first answer. */
async function keepEveryKind(actor) {
  for (const [i, value] of everyKind().entries()) {
    expect((await actor.call('keep', [value], { key: `keep-${i}` })).results).toEqual([i + 1]);
    expectSame((await actor.call('ask', [[value]], { key: `ask-${i}` })).results, [[value]]);
  }
  expectSame(await actor.exports.all(), everyKind());
}

test('values cross to a supervised child, before and after a restart from its checkpoint', async () => {
  const tree = await supervise({
    children: [{ id: 'a', source: await keeper(), imports, checkpointEvery: 100 }],
  });
  onTestFinished(() => tree.stop());
  const child = tree.child('a');
  await child.exports.keep(everyKind());
  await expectValuesToCross(child);
  await child.stop();
  expectSame(await child.exports.all(), [everyKind()]);
});

test('values cross to a pool', async () => {
  await expectValuesToCross(await poolForTest(await keeper(), { size: 2, fresh: true, imports }));
});

test('values cross to a named actor', async () => {
  const actor = await (await openForTest({ imports })).spawn('a', await keeper());
  await expectValuesToCross(actor);
  await expectFullDepth(actor, { key: 'deep' });
  const wrong = actor.call('echo', [{ run() {} }], { key: 'wrong' });
  expect((await failsWith('invalid_args', wrong)).message).toContain('args[0].run is a function');
});

test('a key tells all different values apart', async () => {
  const actor = await (await openForTest()).spawn('a', await keeper());
  const values = everyKind();
  for (const [i, value] of values.entries()) {
    const key = `key-${i}`;
    await actor.call('echo', [value], { key });
    const others = values.filter((_, j) => j !== i);
    await Promise.all(others.map((other) => failsWith('invalid_args', actor.call('echo', [other], { key }))));
  }
});

test('a key matches equal values in another form', async () => {
  const actor = await (await openForTest()).spawn('a', await keeper());
  const [otherNaN] = new Float64Array(BigUint64Array.of(0xfff8000000000001n).buffer);
  const first = { a: 1, b: new Map([[1, { c: Number.NaN, d: Uint8Array.of(2) }]]) };
  const again = { b: new Map([[1, { d: Buffer.from([1, 2]).subarray(1), c: otherNaN }]]), a: 1 };
  for (const value of [first, again])
    expect((await actor.call('keep', [value], { key: 'once' })).results).toEqual([1]);
});

test.each([false, true])('fields and keys outlast a reopening (abrupt: %s)', async (abrupt) => {
  const store = await restartable({ abrupt, imports });
  await keepEveryKind(await store.system.spawn('a', await keeper()));
  // Without the import, only the stored answers can give these values.
  await keepEveryKind((await store.reopen({ imports: {} })).actor('a'));
});

test('fields and keys move with an archive and with a copy of the store', async () => {
  const source = await restartable({ abrupt: true, imports });
  const copy = scratchFolder();
  await keepEveryKind(await source.system.spawn('a', await keeper()));
  await source.reopen({}, async () =>
    expect(await cli('copy', source.store, copy)).toMatchObject({ code: 0 }),
  );
  const target = await openForTest({ store: copy });
  await keepEveryKind(target.actor('a'));
  await keepEveryKind(await target.import('b', await source.system.export('a')));
});

test("a script's throw rolls back, and its fields survive kill -9", async () => {
  const store = scratchFolder();
  const { code, stderr } = await runScript(
    `const { open } = await import('wasm-actors/system');
    const { exports } = await (await open({ store: input.store })).spawn('a', { script: input.script });
    await exports.keep(new Map([['pear', 2n]]));
    await exports.refuse('dropped').catch(() => {});
    await exports.keep(new Date(7));
    process.kill(process.pid, 'SIGKILL');`,
    { input: { store, script: KEEPER } },
  );
  expect(code, stderr).toBe('SIGKILL');
  const { exports } = (await openForTest({ store })).actor('a');
  await failsWith('guest_error', exports.refuse('dropped'));
  expectSame(await exports.all(), [new Map([['pear', 2n]]), new Date(7)]);
});

describe.skipIf(lacksNats)('in a cluster', () => {
  const openNodes = withServer();

  test('values cross to an actor on another node, and move with it', async () => {
    const [near, far] = await openNodes(2, { imports });
    const actor = await near.spawn('a', await keeper());
    await near.migrate('a', far.nodeId);
    await expectValuesToCross(actor);
    await expectFullDepth(actor, { key: 'deep' });
    await keepEveryKind(actor);
    expect(await near.locate('a')).toBe(far.nodeId);
    await near.migrate('a', near.nodeId);
    await keepEveryKind(actor);
  });
});
