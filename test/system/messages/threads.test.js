import { expect, test } from 'vitest';
import { ACCOUNT, restartable } from '../support.js';

const ACTORS = 40;

test('a run of alarms for hibernating actors does not leave a thread for each', async () => {
  const handle = await restartable({ maxAwake: 2 });
  const names = Array.from({ length: ACTORS }, (_, i) => `a${i}`);
  for (const name of names) await handle.system.spawn(name, ACCOUNT);
  for (const name of names) await handle.system.actor(name).schedule('add', [1], { afterMs: 3000 });
  const system = await handle.reopen({ maxAwake: ACTORS });
  const pending = async () => (await Promise.all(names.map((name) => system.actor(name).scheduled()))).flat();
  await expect.poll(pending, { timeout: 40_000, interval: 500 }).toEqual([]);
  const awake = (await system.list()).filter(({ status }) => status === 'awake');
  expect(awake.length).toBeLessThan(ACTORS * 0.75);
  for (const name of names) expect(await system.actor(name).exports.total()).toBe(1);
});
