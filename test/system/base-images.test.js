import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { failsWith, scriptOutput, startForTest } from '../support.js';
import { heapGuest } from './heaps.js';
import { openForTest, restartable, scratchFolder, withTable } from './support.js';

/** Runs `body` in a new process with a `system`, where `heldMib()` gives the size of the buffers still in use. */
const withMemoryProbe = (body, input) =>
  scriptOutput(
    `const { compile } = await import('wasm-actors');
    const system = await (await import('wasm-actors/system')).open({ store: input.store, maxAwake: 1 });
    async function heldMib() {
      for (let i = 0; i < 3; i++) await new Promise((resolve) => setTimeout(resolve, 20, gc()));
      return process.memoryUsage().arrayBuffers / 2 ** 20;
    }
    console.log(JSON.stringify(await (async () => { ${body} })()));
    await system.close();`,
    { input: { store: scratchFolder(), ...input }, flags: ['--expose-gc'] },
  );

test('actors with different limits share one base image in memory', async () => {
  const grownMib = await withMemoryProbe(
    `const module = await compile(Buffer.from(input.source));
    const spawn = (i) => system.spawn('a' + i, module, { limits: { fuel: 1e9 + i } });
    await spawn(0);
    const before = await heldMib();
    for (let i = 1; i <= 8; i++) await spawn(i);
    return (await heldMib()) - before;`,
    { source: heapGuest(1024) },
  );
  expect(grownMib).toBeLessThan(8);
});

test("a spawn's timeout holds while another spawn runs the same start function without one", async () => {
  const system = await openForTest({ maxAwake: 2 });
  const module = await compile('(module (start $spin) (func $spin (loop (br 0))))');
  const endless = failsWith('stopped', system.spawn('endless', module));
  await failsWith('timeout', system.spawn('limited', module, { limits: { timeoutMs: 50 } }));
  await Promise.all([endless, failsWith('not_found', system.remove('endless'))]);
});

test("a trap does not mention the refused growth of the thread's last actor", async () => {
  const system = await openForTest({ maxAwake: 1, limits: { memoryBytes: 2 ** 20 } });
  const module = await compile(heapGuest(1));
  const [greedy, other] = [await system.spawn('greedy', module), await system.spawn('other', module)];
  await greedy.exports.grow(100);
  expect((await other.exports.trap(0, 0).catch((error) => error)).message).not.toMatch(/memoryBytes/);
  await greedy.exports.grow(100);
  await expect(greedy.exports.trap(0, 0)).rejects.toThrow(/memoryBytes/);
});

const DATA = `(memory (export "memory") 4) (data (i32.const 0) "${'x'.repeat(100_000)}")`;
const largeValuesIn = (store, table) =>
  withTable(
    store,
    table,
    (rows) => [...rows.getRange()].filter(({ value }) => value.length > 100_000).length,
  );

test('a base image does not depend on what actors have written to a global of the host', async () => {
  const source = Buffer.from(`(module (import "env" "shared" (global $shared (mut i32))) ${DATA}
    (func (export "set") (param i32) (global.set $shared (local.get 0))))`);
  const shared = new WebAssembly.Global({ value: 'i32', mutable: true }, 0);
  const { system, store } = await restartable({ imports: { env: { shared } } });
  for (const i of [1, 2, 3])
    await (await system.spawn(`a${i}`, source, { limits: { timeoutMs: 9000 + i } })).exports.set(i);
  await system.close();
  // The module and one image.
  expect([shared.value, await largeValuesIn(store, 'modules')]).toEqual([3, 2]);
});

test("actors from a snapshot share the module's data, although their limits are too low for its start function", async () => {
  const module = await compile(`(module ${DATA} (start $init)
    (func $init (local $i i32)
      (loop (br_if 0 (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 100000))))
      (i32.store8 (i32.const 0) (i32.const 7))))`);
  const snapshot = await (await startForTest(module)).snapshot();
  const handle = await restartable({ limits: { fuel: 1000 } });
  for (const name of ['a', 'b']) await handle.system.spawn(name, module, { snapshot });
  await failsWith('out_of_fuel', handle.system.spawn('new', module));
  const system = await handle.reopen({}, async () =>
    expect(await largeValuesIn(handle.store, 'snapshots')).toBe(0),
  );
  expect([...(await system.actor('b').memory.read(0, 2))]).toEqual([7, 120]);
});

test('images past 512 MiB are freed, least recently used first, unless something holds them', async () => {
  const found = await scriptOutput(
    `const cache = new (await import('./dist/supervisor/state/image-cache.js')).ImageCache();
    const add = (id) => cache.add({ id, snapshot: { length: 200 * 2 ** 20 } });
    const held = add('held');
    for (const id of ['used', 'unused']) add(id);
    cache.get('used');
    add('latest');
    for (let i = 0; i < 2; i++) await new Promise((resolve) => setTimeout(resolve, 1, gc()));
    console.log(JSON.stringify([held.id, 'used', 'unused', 'latest'].filter((id) => cache.get(id))));`,
    { flags: ['--expose-gc'] },
  );
  expect(found).toEqual(['held', 'used', 'latest']);
});
