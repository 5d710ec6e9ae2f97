import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createImport, start } from 'wasm-actors';
import { failsWith } from '../support.js';
import { ACCOUNT, journalLength, moduleIndex, restartable, withTable } from './support.js';

const never = () => {
  throw new Error('A handler ran in replay');
};

test('replay gives recorded answers, and repeats what handlers did to the guest', async () => {
  async function onImport(state, { args: [depth], actor }) {
    await actor.memory.write(100 + depth, Uint8Array.of(depth + 1));
    await actor.memory.write(5000, new Uint8Array(9000).fill(7));
    await actor.exports.addAndTrap(1000).catch(() => {});
    if (depth > 0) await actor.exports.addAsked(depth - 1).catch(() => {});
    else throw new Error('at the bottom');
    void actor.setGlobal('calls', await actor.exports.total());
    return { results: [Math.floor(Math.random() * 1e6)], state: state + 1 };
  }
  const handle = await restartable({ abrupt: true, onImport });
  await handle.system.spawn('a', ACCOUNT, { state: 0 });
  await handle.system.actor('a').exports.addAsked(3);
  const before = await handle.system.actor('a').snapshot();
  await handle.reopen({ onImport: never }, async () => expect(await journalLength(handle.store)).toBe(1));
  expect(Buffer.compare(await handle.system.actor('a').snapshot(), before)).toBe(0);
});

test('a pure import is asked again in replay, and one that strays stops that actor alone', async () => {
  const pure = (answer) => ({ imports: { env: { ask: createImport({ effect: false }, () => answer) } } });
  const handle = await restartable({ abrupt: true, ...pure(5) });
  await handle.system.spawn('a', ACCOUNT);
  await handle.system.spawn('b', ACCOUNT);
  await handle.system.actor('a').exports.addAsked(0);
  const system = await handle.reopen(pure(6));
  const { message } = await failsWith('crashed', system.actor('a').exports.total());
  expect(message).toMatch(/"a" cannot be recovered.*entry 1 strayed.*other results.*data is kept/);
  expect(await system.actor('b').exports.add(1)).toBe(1);
  expect(await (await handle.reopen()).actor('a').exports.total()).toBe(6);
});

test("the host's mutable globals are replayed as they were, and never set by replay", async () => {
  const source =
    Buffer.from(`(module (import "env" "rate" (global $rate (mut i32))) (import "env" "tick" (func $tick))
    (memory 1) (func (export "total") (result i32) (i32.load (i32.const 0)))
    (func $add (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (global.get $rate))))
    (func (export "step") (call $add) (call $tick) (call $add) (call $tick) (call $add) (global.set $rate (i32.const 9))))`);
  let [rate, ticks] = [1, 0];
  const sets = [];
  const tick = createImport({ effect: false }, () => {
    if (++ticks % 2 === 0) rate *= 10;
  });
  const env = {
    tick,
    get rate() {
      return rate;
    },
    set rate(value) {
      sets.push(value);
      rate = value;
    },
  };
  const handle = await restartable({ abrupt: true, imports: { env } });
  await handle.system.spawn('a', source);
  rate = 2;
  await handle.system.actor('a').exports.step();
  rate = 3;
  await handle.system.actor('a').memory.size();
  await handle.system.actor('a').exports.step();
  expect(await (await handle.reopen()).actor('a').exports.total()).toBe(24 + 36);
  expect(sets).toEqual([9, 9]);
});

test.each([
  ['count', { snapshotEvery: 10 }],
  ['time', { snapshotMs: 1e-6 }],
])('snapshots bound the journal by %s', async (_, options) => {
  const handle = await restartable({ abrupt: true, ...options });
  await handle.system.spawn('a', ACCOUNT);
  for (let i = 0; i < 23; i++) await handle.system.actor('a').exports.add(1);
  // The last snapshot may still be on its way.
  await handle.reopen({}, async () =>
    expect(await journalLength(handle.store)).toBeLessThanOrEqual(options.snapshotEvery ? 13 : 2),
  );
  expect(await handle.system.actor('a').exports.total()).toBe(23);
});

test('calls that wait on one actor share commits', async () => {
  const handle = await restartable({ abrupt: true });
  await handle.system.spawn('a', ACCOUNT);
  await Promise.all(Array.from({ length: 200 }, () => handle.system.actor('a').exports.add(1)));
  await handle.reopen({}, async () =>
    expect(await journalLength(handle.store)).toSatisfy((n) => n > 0 && n < 150),
  );
});

const flip = (table, index = 0) => {
  const { key, value } = [...table.getRange()][index];
  value[value.length - 6] ^= 1;
  return table.put(key, value);
};
const drop = (index) => (table) => table.remove([...table.getKeys()].at(index));
const repeat = (table) => {
  const [first, second] = [...table.getRange()];
  return table.put(second.key, first.value);
};

test.each([
  ['journal', (table) => flip(table, 1), /checksum of a journal record/],
  ['journal', drop(1), /gap/],
  ['journal', drop(-1), /gap/],
  ['journal', repeat, /gap: entry 1 follows entry 1/],
  ['snapshots', flip, /checksum/],
  ['snapshots', drop(0), /missing/],
  ['definitions', flip, /checksum of its definition/],
  ['modules', (table) => flip(table, moduleIndex(table)), /module \w+ is damaged/],
  ['modules', (table) => drop(moduleIndex(table))(table), /module \w+ is missing/],
])('damage to the %s is named, and the data kept (%#)', async (name, damage, cause) => {
  const handle = await restartable({ abrupt: true });
  await handle.system.spawn('a', ACCOUNT);
  for (let i = 0; i < 3; i++) await handle.system.actor('a').exports.add(1);
  let whole;
  const system = await handle.reopen({}, () =>
    withTable(handle.store, name, (table) => {
      whole = [...table.getRange()];
      return damage(table);
    }),
  );
  for (let i = 0; i < 2; i++)
    expect((await failsWith('crashed', system.actor('a').exports.add(1))).message).toMatch(cause);
  expect(await system.list()).toMatchObject([{ name: 'a' }]);
  await handle.reopen({}, () =>
    withTable(handle.store, name, (table) =>
      Promise.all(whole.map(({ key, value }) => table.put(key, value))),
    ),
  );
  expect(await handle.system.actor('a').exports.total()).toBe(3);
});

test('a durable actor answers as a plain one that never saw the failed calls', async () => {
  const onImport = (state, { args: [n] }) => ({ results: [n * 3 + state.length], state: [...state, n] });
  const amount = fc.integer({ min: -50, max: 50 });
  const step = fc.tuple(fc.constantFrom('add', 'addAsked', 'addAndTrap', 'evict'), amount);
  const { system } = await restartable({ onImport, maxAwake: 1, snapshotEvery: 7 });
  await system.spawn('other', ACCOUNT, { state: [] });
  const property = fc.asyncProperty(
    fc.array(fc.array(step, { maxLength: 6 }), { maxLength: 8 }),
    async (bursts) => {
      const [named, plain] = [
        await system.spawn('a', ACCOUNT, { state: [] }),
        await start(ACCOUNT, { state: [], onImport }),
      ];
      for (const burst of bursts) {
        await Promise.all(
          burst.map(async ([name, n]) => {
            if (name === 'evict') await system.actor('other').exports.total();
            else if (name === 'addAndTrap') await failsWith('wasm_trap', named.call(name, [n]));
            else
              await Promise.all([named.call(name, [n]), plain.call(name, [n])]).then(([a, b]) =>
                expect(a).toEqual(b),
              );
          }),
        );
      }
      expect(Buffer.compare(await named.snapshot(), await plain.snapshot())).toBe(0);
      await Promise.all([system.remove('a'), plain.stop()]);
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 25 });
});

const RATED =
  Buffer.from(`(module (import "env" "rate" (global $rate (mut i32))) (import "env" "ask" (func $ask))
  (memory 1) (func (export "total") (result i32) (i32.load (i32.const 0))) (func (export "ask") (call $ask))
  (func (export "add") (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (global.get $rate)))))`);

test('a mutable global may differ after a restart, and its accessor may fail under a handler', async () => {
  let [rate, broken] = [5, false];
  const env = {
    get rate() {
      if (broken) throw new Error('no rate');
      return rate;
    },
    set rate(value) {
      rate = value;
    },
  };
  async function onImport(_, { actor }) {
    broken = true;
    const nested = actor.exports.add();
    broken = false;
    await nested.catch(() => {});
    return { results: [] };
  }
  const handle = await restartable({ abrupt: true, imports: { env }, onImport });
  await handle.system.spawn('a', RATED);
  await handle.system.actor('a').exports.add();
  await handle.reopen({}, () => {
    rate = 7;
  });
  await handle.system.actor('a').exports.add();
  expect(await handle.system.actor('a').exports.total()).toBe(12);
  await failsWith('import_failed', handle.system.actor('a').exports.ask());
  expect(await (await handle.reopen()).actor('a').exports.total()).toBe(12);
});

test('replay repeats a wrong answer that an outer handler caught', async () => {
  async function onImport(_, { args: [outer], actor }) {
    if (!outer) return { results: ['text'] };
    await failsWith('invalid_response', actor.exports.addAsked(0));
    return { results: [10] };
  }
  const handle = await restartable({ abrupt: true, onImport });
  await handle.system.spawn('a', ACCOUNT);
  expect(await handle.system.actor('a').exports.addAsked(1)).toBe(12);
  expect(await (await handle.reopen({ onImport: never })).actor('a').exports.total()).toBe(12);
});
