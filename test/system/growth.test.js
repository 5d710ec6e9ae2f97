import { describe, expect, test } from 'vitest';
import { failsWith, scriptOutput, startForTest } from '../support.js';
import { nodeMajor } from '../wasm/binary.js';
import { openForTest, scratchFolder } from './support.js';

const PAGE = 65_536;

const GROWER = `(module
  (import "env" "emscripten_resize_heap" (func $resize (param i32) (result i32)))
  (memory (export "memory") 1) (table 1 9000 funcref)
  (func (export "grow") (param i32) (result i32)
    (try (result i32) (do (memory.grow (local.get 0))) (catch_all (i32.const -2))))
  (func (export "resize") (param i32) (result i32)
    (try (result i32) (do (call $resize (i32.shl (local.get 0) (i32.const 16)))) (catch_all (i32.const -2))))
  (func (export "growTable") (param i32) (result i32) (table.grow (ref.null func) (local.get 0)))
  (func (export "growOrTrap") (param i32) (if (i32.lt_s (memory.grow (local.get 0)) (i32.const 0)) (then unreachable)))
  (func (export "resizeOrTrap") (param i32) (if (i32.eqz (call $resize (local.get 0))) (then unreachable)))
  (func (export "trap") unreachable))`;
const builtins = ['emscripten'];

describe('growth that the host has no room for', () => {
  /** What each of `calls` gives on a durable actor and on a plain one, in a process started with `options`. */
  const outcomes = (calls, options) =>
    scriptOutput(
      `import { open } from 'wasm-actors/system';
      const { store, source, builtins, calls } = input;
      const system = await open({ store });
      const plain = await start(source, { builtins });
      const outcomes = { durable: [], plain: [] };
      for (const [kind, actor] of Object.entries({ durable: await system.spawn('a', source, { builtins }), plain }))
        for (const [name, by] of calls) outcomes[kind].push(await actor.exports[name](by).catch((e) => e.code));
      console.log(JSON.stringify(outcomes));
      await Promise.all([plain.stop(), system.close()]);`,
      { input: { store: scratchFolder(), source: GROWER, builtins, calls }, ...options },
    );

  test.skipIf(process.platform !== 'linux')('ends a durable call, under the ulimit -d of Linux', async () => {
    const launcher = ['sh', '-c', 'ulimit -d 4000000; exec "$@"', 'sh'];
    const calls = [
      ['grow', 65_000],
      ['resize', 65_000],
      ['grow', 65_536],
      ['grow', 1],
    ];
    expect(await outcomes(calls, { launcher })).toEqual({
      durable: ['limit_exceeded', 'limit_exceeded', -1, 1],
      plain: [-1, 0, -1, 1],
    });
  });

  test('ends a durable call that grows a table', async () => {
    const calls = [8000, 9000, 2].map((by) => ['growTable', by]);
    expect(await outcomes(calls, { flags: ['--wasm-max-table-size=5000'] })).toEqual({
      durable: ['limit_exceeded', -1, 1],
      plain: [-1, -1, 1],
    });
  });
});

describe('growth past a maximum', () => {
  test('is refused as on a plain actor, at the same fuel', async () => {
    const options = { builtins, limits: { memoryBytes: 4 * PAGE, fuel: 1e6 } };
    const durable = await (await openForTest()).spawn('a', GROWER, options);
    const plain = await startForTest(GROWER, options);
    for (const [name, by, result] of [
      ['grow', 4, -1],
      ['grow', -1, -1],
      ['resize', 5, 0],
      ['grow', 3, 1],
      ['grow', 1, -1],
      ['growTable', 9000, -1],
      ['growTable', 8999, 1],
    ]) {
      const { fuelUsed } = await plain.call(name, [by]);
      expect(await durable.call(name, [by])).toMatchObject({ results: [result], fuelUsed });
    }
  });

  test('gives -1 for a 64-bit memory', async () => {
    const source = `(module (memory i64 1) (func (export "grow") (param i64) (result i64) (memory.grow (local.get 0))))`;
    const { exports } = await (await openForTest()).spawn('a', source);
    const results = await Promise.all([2n ** 18n, 2n ** 40n, -1n, 1n].map((by) => exports.grow(by)));
    expect(results).toEqual([-1n, -1n, -1n, 1n]);
  });

  test.skipIf(nodeMajor < 22)('gives -1 under a cap that memories share, which needs Node 22', async () => {
    const source = `(module (memory 1) (memory 1)
      (func (export "grow") (result i32 i32) (memory.grow 0 (i32.const 2)) (memory.grow 1 (i32.const 1))))`;
    const actor = await (await openForTest()).spawn('a', source, { limits: { memoryBytes: 4 * PAGE } });
    expect(await actor.exports.grow()).toEqual([1, -1]);
  });
});

describe.each([
  ['a plain actor', startForTest],
  ['a durable actor', async (...given) => (await openForTest()).spawn('a', ...given)],
])('a trap of %s', (_, create) => {
  const messageOf = async (call) => (await failsWith('wasm_trap', call)).message;

  test('names limits.memoryBytes if that has refused growth, and only then', async () => {
    const { exports } = await create(GROWER, { builtins, limits: { memoryBytes: 4 * PAGE } });
    expect(await messageOf(exports.growOrTrap(4))).toMatch(
      /unreachable\. .*limits\.memoryBytes\n +at growOrTrap/,
    );
    expect(await messageOf(exports.resizeOrTrap(5 * PAGE))).toContain('limits.memoryBytes');
    expect(await messageOf(exports.trap())).not.toContain('memoryBytes');
  });

  test("does not name it when the module's own maximum has refused", async () => {
    const source = GROWER.replace('"memory") 1', '"memory") 1 2');
    const { exports } = await create(source, { builtins, limits: { memoryBytes: 4 * PAGE } });
    expect(await messageOf(exports.growOrTrap(2))).not.toContain('memoryBytes');
  });
});
