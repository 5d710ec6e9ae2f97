import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { compile, pool, start, supervise } from 'wasm-actors';
import { failsWith, startForTest } from '../../support.js';
import { component, coreInstances, coreModule, times } from './binary.js';
import { Choice, calls, createCaller, imports, LINKED } from './linked-support.js';

const PAGE = 65536;
const LIMITS = { fuel: 1_000_000, memoryBytes: 40 * PAGE };

const startLinked = (options) => startForTest(LINKED, { imports, ...options });

describe.each([
  ['without limits', {}],
  ['with limits', LIMITS],
])('core instances %s', (_, limits) => {
  test("a start function runs before the next instance's segments are copied", async () => {
    const { exports } = await startLinked({ limits });
    // The first start function saw 0. The last saw the 7 of its own segment, not the 9 that the first wrote.
    expect(await exports.started()).toBe(0x0700);
    expect(await exports.step(1, 10)).toBe(12);
  });

  test('they share a table, a global and a tag', async () => {
    const { exports } = await startLinked({ limits });
    expect(await exports.step(0, 10)).toBe(21);
    await exports.choose(0, Choice.Host);
    expect(await exports.step(0, 10)).toBe(131);
    expect(await exports.catch(7)).toBe(7);
  });

  test('a snapshot tells apart the functions of two instances of one module, and those of the host', async () => {
    const actor = await startLinked({ limits });
    for (const choice of Object.values(Choice)) await actor.exports.choose(choice, choice);
    expect(await actor.exports.step(Choice.First, 5)).toBe(11);
    const { exports } = await startLinked({ snapshot: await actor.snapshot() });
    const totals = [];
    for (const slot of Object.values(Choice)) totals.push(await exports.step(slot, 1));
    expect(totals).toEqual([20, 22, 123, 125]);
  });

  test('a dropped segment stays dropped, until an earlier snapshot is restored', async () => {
    const actor = await startLinked({ limits });
    const before = await actor.snapshot();
    expect(await actor.exports.take()).toBe(5);
    await failsWith('wasm_trap', (await startLinked({ snapshot: await actor.snapshot() })).exports.take());
    await actor.restore(before);
    expect(await actor.exports.take()).toBe(5);
  });

  test('a trap names each function and its instance, and ends the actor', async () => {
    const actor = await startLinked({ limits });
    const { message } = await failsWith('wasm_trap', actor.exports.crash());
    expect(message).toMatch(
      /at fail \(function 4 of core instance 0\)\n +at crash \(function \d+ of core instance 3\)/,
    );
    expect((await actor.closed).reason).toBe('wasm_trap');
  });
});

test('all instances draw on one fuel counter', async () => {
  const actor = await startLinked({ limits: { fuel: 10_000 } });
  const used = async (here, there) => (await actor.call('spin', [here, there])).fuelUsed;
  const [least, here, there] = [await used(1, 1), await used(1500, 1), await used(1, 1500)];
  expect(here).toBeGreaterThan(5000);
  expect(there).toBe(here);
  expect(await used(500, 500)).toBe(least + ((here - least) / 1499) * 998);
  await failsWith('out_of_fuel', used(1500, 1500));
  expect((await actor.closed).reason).toBe('out_of_fuel');
});

test('all memories count against one cap', async () => {
  await failsWith('limit_exceeded', start(LINKED, { limits: { memoryBytes: 2 * PAGE } }));
  const limits = { memoryBytes: 8 * PAGE };
  const actor = await startLinked({ limits });
  expect([await actor.exports.growBase(3), await actor.exports.growFirst(3)]).toEqual([1, -1]);
  const snapshot = await actor.snapshot();
  const { exports } = await startLinked({ limits, snapshot });
  expect([await exports.growFirst(3), await exports.growFirst(2), await exports.growBase(1)]).toEqual([
    -1, 1, -1,
  ]);
  expect((await failsWith('wasm_trap', exports.crash())).message).toContain('limits.memoryBytes');
  await failsWith('limit_exceeded', start(LINKED, { snapshot, limits: { memoryBytes: 5 * PAGE } }));
});

test('a component that is moved at random points answers as one that never moved', async () => {
  const module = await compile(LINKED);
  const moves = fc.infiniteStream(fc.constantFrom('stay', 'stay', 'start', 'limit', 'restore'));
  const property = fc.asyncProperty(calls, moves, async (list, move) => {
    const [callStill, callMoved] = [createCaller(), createCaller()];
    const still = await start(module, { imports });
    let [moved, other] = [await start(module, { imports }), await start(module, { imports })];
    try {
      for (const call of list) {
        const how = move.next().value;
        const snapshot = how === 'stay' ? undefined : await moved.snapshot();
        if (how === 'restore') {
          await other.restore(snapshot);
          [moved, other] = [other, moved];
        } else if (snapshot) {
          await moved.stop();
          const limits = how === 'limit' ? { ...LIMITS, memoryBytes: 100 * PAGE } : {};
          moved = await start(module, { imports, snapshot, limits });
        }
        expect(await callMoved(moved, call)).toBe(await callStill(still, call));
      }
    } finally {
      await Promise.all([still.stop(), moved.stop(), other.stop()]);
    }
  });
  await fc.assert(property, { seed: 16, numRuns: 15 });
});

test("a new actor has nothing of the one that used its thread's instance before", async () => {
  const module = await compile(LINKED);
  for (let round = 0; round < 3; round++) {
    const actor = await start(module, { imports });
    expect([await actor.exports.step(0, 1), await actor.exports.scale(3)]).toEqual([3, 3]);
    await actor.exports.choose(0, Choice.Second);
    expect(await actor.exports.step(0, 4)).toBe(11);
    await actor.stop();
  }
});

test('a supervised component comes back new after a trap', async () => {
  const tree = await supervise({ children: [{ id: 'a', source: LINKED, imports }] });
  onTestFinished(() => tree.stop());
  const { exports } = tree.child('a');
  await exports.step(0, 50);
  const [crashing, waiting] = [exports.crash(), exports.step(0, 1)];
  await failsWith('wasm_trap', crashing);
  expect(await waiting).toBe(3);
});

test.each([
  [false, 5],
  [true, 3],
])('a pool with fresh: %s replaces a component that has trapped', async (fresh, second) => {
  const actors = await pool(LINKED, { size: 1, fresh, imports });
  onTestFinished(() => actors.stop());
  expect([await actors.exports.step(0, 1), await actors.exports.step(0, 1)]).toEqual([3, second]);
  await failsWith('wasm_trap', actors.exports.crash());
  expect(await actors.exports.step(0, 1)).toBe(3);
});

test("compile lists the component's functions, and none of its core modules'", async () => {
  const module = await compile(LINKED);
  expect(module.imports).toEqual([{ kind: 'function', module: 'demo:linked/host', name: 'ask' }]);
  expect(module.exports.map(({ name }) => name)).toEqual(expect.arrayContaining(['growBase', 'Cell.bump']));
  expect(module.exports.map(({ name }) => name)).not.toContain('grow');
});

test('strict names the import that nothing answers', async () => {
  const { message } = await failsWith('link_failed', start(LINKED, { strict: true }));
  expect(message).toContain('"demo:linked/host.ask"');
});

test('memory access reaches the first of the largest memories, and what needs core exports is refused', async () => {
  const actor = await startLinked();
  expect(await actor.memory.size()).toBe(PAGE);
  expect([...(await actor.memory.read(16, 1))]).toEqual([7]);
  await failsWith('malloc_failed', actor.memory.malloc(8));
});

test('a core module that is not valid is named', async () => {
  const bytes = readFileSync(LINKED);
  // The `i32.shl` of $double becomes an `i64.shl`.
  bytes[bytes.indexOf(Buffer.of(0x20, 0, 0x41, 1, 0x74)) + 4] = 0x86;
  expect((await failsWith('invalid_wasm', compile(bytes))).message).toContain('core module 0');
});

/** A component that instantiates, `count` times, an empty core module with a custom section of `bytes`. */
function repeating(count, bytes) {
  const leb128 = (n) => (n < 128 ? [n] : [(n & 127) | 128, ...leb128(n >>> 7)]);
  const section = (id, contents) => Buffer.concat([Buffer.of(id, ...leb128(contents.length)), contents]);
  const module = Buffer.concat([Buffer.from('0061736d01000000', 'hex'), section(0, Buffer.alloc(bytes))]);
  const instances = Buffer.concat([Buffer.from(leb128(count)), Buffer.alloc(3 * count)]);
  return Buffer.concat([Buffer.from('0061736d0d000100', 'hex'), section(1, module), section(2, instances)]);
}

test('a module counts against the limit of size once for each of its instances', async () => {
  await (await start(repeating(63, 2 ** 22))).stop();
  expect((await failsWith('limit_exceeded', compile(repeating(64, 2 ** 22)))).message).toContain('256 MiB');
});

test('the number of memories is limited, since each reserves address space however small it is', async () => {
  const memorySection = [5, 3, 1, 0, 0];
  const withMemories = (count) =>
    Uint8Array.from(component(coreModule(memorySection), coreInstances(...times(count, () => [0, 0, 0]))));
  await (await start(withMemories(64))).stop();
  expect((await failsWith('limit_exceeded', compile(withMemories(65)))).message).toContain('65 memories');
});

test('a snapshot of version 1 opens with the state of every core instance', async () => {
  const sample = (name) => readFileSync(new URL(`../../../fixtures/formats/${name}`, import.meta.url));
  const snapshot = sample('linked-1.msgpack');
  const { exports } = await startForTest(sample('linked-1.wasm'), { imports, snapshot });
  const totals = [];
  for (const slot of [0, 1, 2, 3, 4]) totals.push(await exports.step(slot, 1));
  expect(totals).toEqual([20, 22, 123, 125, 136]);
  expect([await exports.scale(2), await exports.growBase(0), await exports.growFirst(0)]).toEqual([3, 1, 2]);
  await failsWith('wasm_trap', exports.take());
});

test.each([
  ['a later call', 1, 1024],
  ['that call', 0, 1008],
])('a stack that is made in the first call survives a failed import in %s', async (_, goodCalls, top) => {
  let fails = false;
  const ask = () => {
    if (fails) throw new Error('no');
  };
  const source = new URL('../../../fixtures/components/lazy-stack.wasm', import.meta.url);
  const { exports } = await startForTest(source, { imports: { $root: { ask } } });
  for (let i = 0; i < goodCalls; i++) await exports.top();
  fails = true;
  for (let i = 0; i < 3; i++) await failsWith('import_failed', exports.top());
  fails = false;
  expect(await exports.top()).toBe(top);
});
