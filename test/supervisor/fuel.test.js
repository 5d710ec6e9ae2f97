import { describe, expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';
import { binary, name, nodeMajor, section, sized } from '../wasm/binary.js';

const MATH = 'fixtures/math.wat';
const metered = (source, fuel = 1e6, options = {}) => startForTest(source, { limits: { fuel }, ...options });
const guest = (body, fields = '') => `(module ${fields} (func $f (export "f") (param $n i32) ${body}))`;
const used = async (actor, ...args) => (await actor.call('f', args)).fuelUsed;
const COUNT_DOWN = '(loop (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))';

test('each call gets the budget, to the last unit, and the actor outlives running out', async () => {
  // 89 calls of 5 instructions, and 88 of 13.
  const actor = await metered(MATH, 1589);
  expect(await actor.call('fib', [10])).toMatchObject({ results: [55], fuelUsed: 1589 });
  const { message } = await failsWith('out_of_fuel', actor.call('fib', [10], { fuel: 1588 }));
  expect(message).toContain('1588');
  await failsWith('out_of_fuel', actor.exports.fib(11));
  expect(await actor.exports.fib(10)).toBe(55);
  expect((await actor.call('fib', [20], { fuel: Number.MAX_SAFE_INTEGER })).results).toEqual([6765]);
});

test('without limits.fuel nothing is counted, and the fuel option is refused', async () => {
  const actor = await startForTest(MATH);
  expect(await actor.call('fib', [10])).not.toHaveProperty('fuelUsed');
  await failsWith('invalid_options', actor.call('fib', [10], { fuel: 1e6 }));
});

test.each([-1, 1.5, Infinity, '5', 5n])('a budget of %s is refused', async (fuel) => {
  await failsWith('invalid_options', metered(MATH, fuel));
  await failsWith('invalid_options', (await metered(MATH)).call('fib', [1], { fuel }));
});

test('a start function runs on fuel', async () => {
  await failsWith('out_of_fuel', metered('(module (func $spin (loop (br 0))) (start $spin))'));
});

test('a trap with fuel left is a trap', async () => {
  await failsWith('wasm_trap', (await metered(guest(`${COUNT_DOWN} unreachable`))).exports.f(5));
});

test("a module's own export named fuel is left alone", async () => {
  const actor = await metered(guest(COUNT_DOWN, '(global (export "fuel") (mut i64) (i64.const 7))'));
  expect([await used(actor, 2), await actor.getGlobal('fuel')]).toEqual([10, 7n]);
});

describe('prices', () => {
  const FIELDS = `(memory 1 1 shared) (table 64 100 funcref) (tag $t) (data $d "${'x'.repeat(64)}")
    (elem $e func ${'$f '.repeat(64)})`;
  const N = '(local.get $n)';
  const ZEROS = '(i32.const 0) (i32.const 0)';
  test.each([
    ['a loop', COUNT_DOWN, 64 * 5],
    ['locals', `(local ${'i64 '.repeat(17)})`, 2],
    ['a branch out of the function', `(loop (br_if 1 ${N})) nop`, 2],
    ['a table of branches', `(block (block (br_table 0 1 ${N})) nop nop) nop`, 3],
    ['a caught exception', '(try (do (throw $t)) (catch $t nop))', 101],
    ['memory.fill', `(memory.fill ${ZEROS} ${N})`, 4 + 8],
    ['memory.copy', `(memory.copy ${ZEROS} ${N})`, 4 + 8],
    ['memory.init', `(memory.init $d ${ZEROS} ${N})`, 4 + 8],
    ['table.fill', `(table.fill 0 (i32.const 0) (ref.null func) ${N})`, 4 + 64],
    ['table.copy', `(table.copy ${ZEROS} ${N})`, 4 + 64],
    ['table.init', `(table.init $e ${ZEROS} ${N})`, 4 + 64],
    ['table.grow', '(drop (table.grow 0 (ref.null func) (i32.const 36)))', 103 + 36],
    ['table.grow past the maximum', '(drop (table.grow 0 (ref.null func) (i32.const 37)))', 103],
    ['a wait that times out', `(drop (memory.atomic.wait32 ${ZEROS} (i64.const 900)))`, 5 + 900],
    ['a wait that does not block', `(drop (memory.atomic.wait32 (i32.const 0) ${N} (i64.const -1)))`, 5],
  ])('%s', async (_, body, price) => {
    expect(await used(await metered(guest(body, FIELDS)), 64)).toBe(price);
  });

  test('memory.grow pays by the page, but not for what the cap refuses', async () => {
    const source = guest('(result i32) (memory.grow (local.get $n))', '(memory 1)');
    const actor = await startForTest(source, { limits: { fuel: 20_000, memoryBytes: 10 * 65536 } });
    expect(await actor.call('f', [2])).toMatchObject({ results: [1], fuelUsed: 101 + 2 * 8192 });
    expect(await actor.call('f', [8])).toMatchObject({ results: [-1], fuelUsed: 101 });
    await failsWith('out_of_fuel', actor.call('f', [7]));
    expect(await actor.memory.size()).toBe(3 * 65536);
  });

  test.skipIf(nodeMajor < 22)('a GC array pays by the element (needs Node 22)', async () => {
    const source = binary(
      section(1, [0x60, 1, 0x7f, 0], [0x5e, 0x7f, 1]),
      section(3, [0]),
      section(7, [...name('f'), 0, 0]),
      section(10, sized([0, 0x20, 0, 0xfb, 7, 1, 0x1a, 0x0b])), // array.new_default
    );
    expect(await used(await metered(source), 500)).toBe(503);
  });

  test('a function with as many locals as the engine allows is metered too', async () => {
    const actor = await metered(guest(`(local ${'i32 '.repeat(49_999)}) ${COUNT_DOWN}`));
    expect(await used(actor, 2)).toBe(6249 + 10);
  });
});

describe('nothing escapes', () => {
  const FIELDS = `(type $v (func (param i32))) (memory 1 1 shared) (table funcref (elem $f)) (tag $t)
    (func $spin (loop (br 0))) (func $throw (throw $t))`;
  const LESS = '(i32.sub (local.get $n) (i32.const 1))';
  test.for([
    ['a loop', '(loop (br 0))'],
    ['a loop through br_table', '(loop (br_table 0 0 (local.get $n)))'],
    ['recursion', `(if (local.get $n) (then (call $f ${LESS}) (call $f ${LESS})))`],
    ['a tail call', '(return_call $f (local.get $n))'],
    ['an indirect tail call', '(return_call_indirect (type $v) (local.get $n) (i32.const 0))'],
    ['catch_all', '(loop (try (do (call $spin)) (catch_all)) (br 0))'],
    ['throwing and catching', '(loop (try (do (call $throw)) (catch $t (br 1))))'],
    [
      'a try_table that catches into a loop',
      '(loop $again (try_table (catch_all $again) (call $throw)))',
      22,
    ],
    ['an endless wait', '(drop (memory.atomic.wait64 (i32.const 0) (i64.const 0) (i64.const -1)))'],
  ])('%s', async ([, body, since = 20], { skip }) => {
    skip(nodeMajor < since, `needs Node ${since}`);
    await failsWith('out_of_fuel', (await metered(guest(body, FIELDS), 100_000)).exports.f(100));
  });

  test('work done before a throw is counted', async () => {
    const actor = await metered(
      guest(
        '(loop (try (do (call $work (local.get $n))) (catch_all)))',
        `(tag $t) (func $work (param $n i32) ${COUNT_DOWN} (throw $t))`,
      ),
    );
    expect(await used(actor, 1000)).toBe(2 + 5000 + 100);
  });

  test('bulk work that cannot be paid for is not begun, whatever its length', async () => {
    const actor = await metered(
      '(module (memory i64 1) (func (export "f") (param i64) (memory.fill (i64.const 0) (i32.const 1) (local.get 0))))',
      1000,
    );
    for (const length of [65536n, 2n ** 63n - 1n, -1n])
      await failsWith('out_of_fuel', actor.exports.f(length));
    expect([...(await actor.memory.read(0, 1))]).toEqual([0]);
  });

  test('code that runs on the way out of a deep recursion is stopped', async () => {
    const step = '(global.set $steps (i32.add (global.get $steps) (i32.const 1)))';
    const body = `(if (local.get $n) (then (call $f ${LESS}))) ${step.repeat(1000)}`;
    const actor = await metered(
      guest(body, '(global $steps (export "steps") (mut i32) (i32.const 0))'),
      10_000,
    );
    await failsWith('out_of_fuel', actor.exports.f(500));
    expect(await actor.getGlobal('steps')).toBe(2000);
  });
});

describe('imports', () => {
  const SOURCE = `(module (import "env" "host" (func $host))
    (func $work (export "work") (param $n i32) ${COUNT_DOWN})
    (func (export "f") (param $n i32) (call $work (local.get $n)) (call $host)))`;
  const nesting = (inner) => ({
    onImport: async (state, { actor }) => ({ results: [], state: await inner(actor, state) }),
  });

  test("a nested call draws on its caller's budget", async () => {
    const actor = await metered(SOURCE, 1000);
    const inner = nesting(async (self) => (await self.call('work', [100])).fuelUsed);
    expect(await actor.call('f', [10], inner)).toMatchObject({ state: 500, fuelUsed: 553 });
    const greedy = nesting((self) => self.call('work', [200], { fuel: 1e6 }).catch(() => {}));
    await failsWith('out_of_fuel', actor.call('f', [10], greedy));
  });

  test('a nested call may have a smaller budget, and its caller outlives that', async () => {
    const actor = await metered(SOURCE, 1000);
    const inner = nesting((self) => self.call('work', [100], { fuel: 20 }).catch(({ code }) => code));
    expect((await actor.call('f', [10], inner)).state).toBe('out_of_fuel');
  });

  test('no import is reached once the fuel is gone', async () => {
    const actor = await metered(SOURCE, 53, { state: 0, ...nesting((_, calls) => calls + 1) });
    await actor.call('f', [10]);
    await failsWith('out_of_fuel', actor.call('f', [10], { fuel: 52 }));
    expect(actor.state).toBe(1);
  });
});
