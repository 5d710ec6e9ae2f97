import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { restartable } from '../../system/support.js';
import { STORE, storeImports } from './store-support.js';

test('a handle is borrowed by methods, given away to an own parameter, and destroyed once', async () => {
  const { Counter, destroyed } = (await startForTest(STORE)).exports.api;
  const [one, two] = [await Counter(1), await Counter(2)];
  const merged = await Counter.merge(one, [two, two]);
  expect([await Counter.length(merged), await Counter.length(two), await destroyed()]).toEqual([5, 2, 1]);
  await failsWith('invalid_args', Counter.length(one));
  await Counter.$drop(two);
  await failsWith('invalid_args', Counter.$drop(two));
  expect(await destroyed()).toBe(2);
});

test('a call with a wrong handle names it, and leaves the other handles as they were', async () => {
  const { Counter, takeTicket, Ticket, destroyed } = (await startForTest(STORE)).exports.api;
  const [one, two, ticket] = [await Counter(1), await Counter(2), await takeTicket()];
  for (const [wrong, message] of [
    ['made up', 'others[1] is not a live handle'],
    [1, 'others[1] must be a handle'],
    [ticket, 'others[1] is the handle of another type'],
    [one, 'others[1] is a handle that the call both gives away and uses'],
  ])
    expect((await failsWith('invalid_args', Counter.merge(one, [two, wrong]))).message).toContain(message);
  expect([await Counter.length(one), await Counter.length(two), await destroyed()]).toEqual([1, 2, 0]);
  await Ticket.$drop(ticket);
});

test("a handle outlasts JSON and snapshots, but is never another object's", async () => {
  const actor = await startForTest(STORE);
  const { Counter } = actor.exports.api;
  const early = JSON.parse(JSON.stringify(await Counter(1)));
  const snapshot = await actor.snapshot();
  const late = await Counter(2);
  await actor.restore(snapshot);
  const copy = await startForTest(STORE, { snapshot });
  for (const { exports } of [actor, copy]) {
    await exports.api.Counter(3);
    expect(await exports.api.Counter.length(early)).toBe(1);
    await failsWith('invalid_args', exports.api.Counter.length(late));
  }
  const other = (await startForTest(STORE)).exports.api;
  await other.Counter(4);
  await failsWith('invalid_args', other.Counter.length(early));
});

test.each([true, false])('handles outlast a rollback and a restart, abrupt: %s', async (abrupt) => {
  const { calls, imports } = storeImports();
  const handle = await restartable({ abrupt, imports });
  const before = (await handle.system.spawn('store', STORE)).exports;
  const [kept, dropped] = [await before.api.Counter(1), await before.api.Counter(2)];
  await before.api.Counter.$drop(dropped);
  await before.openLedger('sales');
  await failsWith('wasm_trap', before.fail());
  await before.api.Counter.add(kept, 1);
  const after = (await handle.reopen()).actor('store').exports;
  await after.api.Counter(3);
  expect(await after.api.Counter.length(kept)).toBe(2);
  await failsWith('invalid_args', after.api.Counter.length(dropped));
  await after.book(5);
  expect(calls).toEqual([
    ['Ledger', 'sales'],
    ['append', { name: 'sales', id: 7n }, 5],
  ]);
});

test('an imported resource is its data, in another actor too', async () => {
  const { calls, imports } = storeImports();
  const first = await startForTest(STORE, { imports });
  await first.exports.openLedger('sales');
  const { exports } = await startForTest(STORE, { imports, snapshot: await first.snapshot() });
  expect(await exports.book(5)).toBe(6);
  await exports.closeLedger();
  const data = { name: 'sales', id: 7n };
  expect(await first.exports.takeLedger()).toEqual(data);
  expect(calls).toEqual([
    ['Ledger', 'sales'],
    ['append', data, 5],
    ['$drop', data],
  ]);
});

test('a borrowed resource is not destroyed, and its handle must be dropped', async () => {
  const { calls, imports } = storeImports();
  const { exports } = await startForTest(STORE, { imports });
  const data = [-0, Number.NaN, undefined, null, ['bigint', '1'], Uint8Array.of(1), { text: '\ud800' }];
  expect(await exports.bookInto(data, 1)).toBe(2);
  expect(calls).toStrictEqual([['append', data, 1]]);
  expect((await failsWith('wasm_trap', exports.bookInto(1, 0))).message).toContain('borrowed handles remain');
});

test.each([
  [undefined, "result must be the resource's data"],
  [{ open: new Map() }, 'result.open must be plain data, such as an id, but is an instance of Map'],
  [{ close() {} }, 'result.close must be plain data'],
])('a constructor must give data that a snapshot can keep (%#)', async (data, message) => {
  const { exports } = await startForTest(STORE, { imports: { 'demo:shop/host': { Ledger: () => data } } });
  expect((await failsWith('invalid_response', exports.openLedger(''))).message).toContain(message);
});
