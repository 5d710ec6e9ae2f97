import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { lacksNats } from '../../nats-server.js';
import { failsWith, runScript, scriptOutput, startForTest } from '../../support.js';
import { withServer } from '../../system/cluster/support.js';
import { journalLength, openForTest, restartable, scratchFolder } from '../../system/support.js';
import { Choice, calls, createCaller, imports, LINKED } from './linked-support.js';

const DEEP = fileURLToPath(new URL('../../../fixtures/components/linked-deep.wasm', import.meta.url));

/** Makes seeded calls on a plain actor, and on the one that `move` gives before each. Both must answer alike. */
async function expectSameAnswers(seed, move) {
  const still = await startForTest(LINKED, { imports });
  const [callStill, callMoved] = [createCaller(), createCaller()];
  for (const [turn, call] of fc.sample(calls, { seed, numRuns: 2 }).flat().entries())
    expect(await callMoved(await move(turn), call)).toBe(await callStill(still, call));
}

test.each([
  ['its journal', { abrupt: true }],
  ['layered checkpoints', { snapshotEvery: 3 }],
])('a component comes back from %s', async (_, options) => {
  const handle = await restartable({ imports, ...options });
  await handle.system.spawn('a', LINKED, { limits: { fuel: 1_000_000, memoryBytes: 2 ** 23 } });
  await expectSameAnswers(1, async (turn) =>
    (turn % 9 === 8 ? await handle.reopen() : handle.system).actor('a'),
  );
});

test('a component keeps its state through hibernation and archives', async () => {
  const system = await openForTest({ imports, maxAwake: 1 });
  const other = await system.spawn('other', LINKED);
  let name = 'a';
  await system.spawn(name, LINKED);
  await expectSameAnswers(2, async (turn) => {
    if (turn % 3 === 0) await other.exports.choose(0, turn % 4);
    if (turn % 7 === 0) name = (await system.import(`a${turn}`, await system.export(name))).name;
    return system.actor(name);
  });
});

describe.skipIf(lacksNats)('on NATS (needs nats-server)', () => {
  const openNodes = withServer();

  test('a component keeps its state and its handles when it migrates', async () => {
    const nodes = await openNodes(2, { imports });
    await nodes[0].spawn('a', LINKED);
    await expectSameAnswers(3, async (turn) => {
      if (turn % 5 === 0) await nodes[0].migrate('a', nodes[turn % 2].nodeId);
      return nodes[turn % 2].actor('a');
    });
  });
});

test('a trap and running out of fuel are rolled back, and the actor goes on', async () => {
  const system = await openForTest({ imports });
  const { exports } = await system.spawn('a', LINKED, { limits: { fuel: 10_000 } });
  await exports.choose(0, Choice.Host);
  await failsWith('wasm_trap', exports.crash());
  expect(await exports.step(0, 1)).toBe(102);
  await failsWith('out_of_fuel', exports.spin(1, 10_000));
  expect(await exports.step(0, 1)).toBe(203);
});

test('arithmetic gives the canonical NaN', async () => {
  const actor = await (await openForTest({ imports })).spawn('a', LINKED);
  expect(await actor.exports.nanBits(0)).toBe(0x7fc00000);
});

test('after kill -9, a recursion replays that fits the stack only when it is optimised', async () => {
  const store = scratchFolder();
  const open = `const system = await (await import('wasm-actors/system')).open({ store: input.store, snapshotMs: 1e9 });`;
  const { code, stderr } = await runScript(
    `${open}
    await (await system.spawn('a', input.source)).exports.count(50_000);
    process.kill(process.pid, 'SIGKILL');`,
    { input: { store, source: DEEP }, flags: ['--no-liftoff'] },
  );
  expect(code, stderr).toBe('SIGKILL');
  expect(await journalLength(store)).toBe(1);
  const recover = `${open} console.log(await system.actor('a').exports.last()); await system.close();`;
  expect(await scriptOutput(recover, { input: { store } })).toBe(50_000);
});
