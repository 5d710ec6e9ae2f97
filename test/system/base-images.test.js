import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { failsWith, scriptOutput } from '../support.js';
import { heapGuest } from './heaps.js';
import { openForTest, scratchFolder } from './support.js';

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
