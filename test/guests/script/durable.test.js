import { expect, test } from 'vitest';
import { createImport } from 'wasm-actors';
import { failsWith } from '../../support.js';
import { openForTest, restartable } from '../../system/support.js';
import { scriptOf } from './runtime-support.js';

const LOG = scriptOf(`export default class {
  entries = [host.ids.next()];
  async add(value) {
    this.entries.push([value, Math.random(), new Date(), await host.ids.next(), host.math.double(21n)]);
    return this.entries.length;
  }
  addAndThrow() { this.entries.push('lost'); throw new Error('no'); }
  addAndSpin() { this.entries.push('lost'); for (;;); }
  addAndFill() { for (;;) this.entries.push(new Uint8Array(100000)); }
  ask() { this.entries.push(host.other.ask()); }
  all() { return this.entries; }
}`);

/** Imports that count how often they are asked. */
function countingImports(pure = true) {
  const asked = { next: 0, double: 0 };
  const double = createImport({ effect: !pure }, (n) => {
    asked.double++;
    return 2n * n;
  });
  return { asked, imports: { ids: { next: () => ++asked.next }, math: { double } } };
}

test('after a kill, replay gives the same fields, and asks only the pure imports again', async () => {
  const { asked, imports } = countingImports();
  const handle = await restartable({ abrupt: true, imports });
  const log = await handle.system.spawn('log', LOG);
  await log.exports.add(new Map([['a', new Uint8Array([1])]]));
  await log.exports.add('\ud800');
  const before = await log.exports.all();
  const system = await handle.reopen();
  expect(await system.actor('log').exports.all()).toEqual(before);
  expect(before).toHaveLength(3);
  expect(asked).toEqual({ next: 3, double: 4 });
});

test.each([true, false])('a journal replays when an import has changed from pure: %s', async (pure) => {
  const handle = await restartable({ abrupt: true, imports: countingImports(pure).imports });
  const log = await handle.system.spawn('log', LOG);
  await log.exports.add(1);
  const before = await log.exports.all();
  const { asked, imports } = countingImports(!pure);
  expect(await (await handle.reopen({ imports })).actor('log').exports.all()).toEqual(before);
  expect(asked).toEqual({ next: 0, double: 0 });
});

test("a handler's state and its calls back into the script are replayed", async () => {
  async function onImport(state, { actor }) {
    const code = await actor.exports.addAndThrow().catch((error) => error.code);
    return { results: [code], state: state + 1 };
  }
  const handle = await restartable({ abrupt: true, imports: countingImports().imports, onImport });
  await (await handle.system.spawn('log', LOG, { state: 0 })).exports.ask();
  const log = (await handle.reopen({ onImport: undefined })).actor('log');
  expect(await log.call('all')).toEqual({ results: [[1, 'lost', 'guest_error']], state: 1 });
});

test('a call that fails is rolled back, and the actor goes on', async () => {
  const system = await openForTest({ imports: countingImports().imports });
  const log = await system.spawn('log', LOG, { limits: { fuel: 50_000_000, memoryBytes: 2 ** 23 } });
  const failures = {
    addAndThrow: 'guest_error',
    addAndSpin: 'out_of_fuel',
    addAndFill: 'limit_exceeded',
    ask: 'import_failed',
  };
  let length = 1;
  for (const [name, code] of Object.entries(failures)) {
    const [failing, next] = [log.call(name), log.exports.add(0)];
    await failsWith(code, failing);
    expect(await next).toBe(++length);
  }
});

test('each actor is constructed once, through hibernation, keys and an archive', async () => {
  const system = await openForTest({ imports: countingImports().imports, maxAwake: 1 });
  const [a, b] = [await system.spawn('a', LOG), await system.spawn('b', LOG)];
  for (const actor of [a, b, a, b])
    expect((await actor.call('add', [{ n: 1n }], { key: 'k' })).results).toEqual([2]);
  const [ofA, ofB] = [await a.exports.all(), await b.exports.all()];
  expect([ofA[0], ofB[0]]).toEqual([1, 2]);
  expect(ofA[1][1]).not.toBe(ofB[1][1]);
  expect(await (await system.import('c', await system.export('a'))).exports.all()).toEqual(ofA);
});

test('a constructor that throws leaves no actor', async () => {
  const system = await openForTest();
  await failsWith('import_failed', system.spawn('log', LOG));
  expect(await system.list()).toEqual([]);
});
