import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test, vi } from 'vitest';
import { deferred } from '../support.js';
import { range, stage, until } from './puppet.js';

const ids = (messages) => messages.map(({ id }) => id);

test('timers fire in the order that they are due, never early, and a one-shot only once', async () => {
  const { install } = await stage();
  const [began, waited] = [Date.now(), {}];
  const puppet = await install('app', { timer: (_, { id }) => (waited[id] = Date.now() - began) });
  await puppet.does(async (app) => {
    await app.create_timer(50_000, 0, 1);
    await app.create_timer(10, 0, 1);
    await app.create_timer(10, 0, 0);
    await app.create_timer(100, 0, 1);
  });
  await puppet.passes(150);
  expect(ids(await puppet.heard('timer'))).toEqual([2, 4, 5]);
  expect(waited[4]).toBeGreaterThanOrEqual(100);
});

test('a periodic timer goes on until it is cancelled, and again when it is restarted', async () => {
  const puppet = await (await stage()).install('app', { init: (app) => app.create_timer(5, 1, 1) });
  const ticks = async () => ids(await puppet.heard('timer')).filter((id) => id === 1).length;
  await puppet.hears('timer', 3);
  await puppet.does((app) => app.timer_cancel(1));
  const before = await ticks();
  await puppet.passes(40);
  expect(await ticks()).toBe(before);
  await puppet.does((app) => app.timer_restart(1, 1));
  await until(async () => expect(await ticks()).toBeGreaterThan(before + 2));
});

test('a timer that is stopped while its turn waits does not fire', async () => {
  const puppet = await (await stage()).install('app');
  const gate = deferred();
  const acts = [
    puppet.does((app) => app.create_timer(1, 0, 1)),
    puppet.does((app) => gate.promise.then(() => app.timer_destroy(1))),
  ];
  await acts[0];
  await until(async () => expect((await puppet.actor().describe()).mailbox).toBe(2));
  gate.resolve();
  await puppet.passes(5);
  expect(ids(await puppet.heard('timer'))).toEqual([2]);
});

test('slots are limited, freed only by destroying, and ids are never used again', async () => {
  const puppet = await (await stage()).install('app', {}, { limits: { timers: 2 } });
  const made = await puppet.does(async (app) => {
    const create = () => app.create_timer(1000, 0, 0);
    const first = [await create(), await create(), await create()];
    await app.timer_cancel(1);
    await app.timer_destroy(99);
    await app.timer_restart(-1, 1);
    const full = await create();
    await app.timer_destroy(1);
    return [...first, full, await create()];
  });
  expect(made).toEqual([1, 2, -1, -1, 3]);
});

test("an app cannot reach another's timer", async () => {
  const { install } = await stage();
  const owner = await install('owner', { init: (app) => app.create_timer(5, 1, 1) });
  await install('thief', { init: (app) => app.timer_destroy(1) });
  await owner.hears('timer', owner.tried('timer').length + 3);
});

test('a tick that fails is rolled back, reported and skipped', async () => {
  const { install, errors } = await stage();
  let tick = 0;
  const puppet = await install('app', {
    async init(app) {
      await app.create_timer(1, 0, 1);
      await app.create_timer(20, 1, 1);
    },
    timer: (app, { id }) => (id === 1 || ++tick === 2) && app.trap(),
  });
  await puppet.hears('timer', 3);
  expect(ids(puppet.tried('timer')).filter((id) => id === 1)).toEqual([1]);
  expect(ids(await puppet.heard('timer'))).not.toContain(1);
  expect(errors).toMatchObject(range(2).map(() => ({ name: 'app', code: 'wasm_trap' })));
});

test('only the timer that failed is skipped', async () => {
  const outside = AsyncLocalStorage.snapshot();
  const puppet = await (await stage()).install('app', {
    timer(app, { id }) {
      if (id !== 1) return;
      app.trap();
      // This comes between the failed turn and the one that skips it.
      outside(() => puppet.does((again) => again.timer_destroy(1)));
    },
  });
  // So that both are due in the same millisecond.
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now());
  await puppet.does((app) => app.create_timer(5, 0, 1).then(() => app.create_timer(5, 0, 1)));
  clock.mockRestore();
  expect(ids(await puppet.hears('timer'))).toEqual([2]);
});

test('the periods that pass while the system is down make one tick', async () => {
  const rig = await stage();
  const puppet = await rig.install('app', { init: (app) => app.create_timer(20, 1, 1) });
  const dueOf = async () => (await puppet.actor().getState()).timers[0].due;
  const first = await dueOf();
  let before;
  await rig.reopen({}, async () => {
    before = puppet.tried('timer').length;
    const end = Date.now() + 400;
    await until(() => expect(Date.now()).toBeGreaterThan(end));
  });
  await puppet.hears('timer', before + 1);
  const { host, timers } = await puppet.actor().getState();
  const periods = (timers[0].due - first) / 20;
  expect(periods).toBe(Math.floor(periods));
  expect(host.length).toBeLessThan(periods - 10);
});

test('timers wake more apps than there are threads', async () => {
  const { install, errors } = await stage({ maxAwake: 2, idleMs: 0 });
  const script = { init: (app) => app.create_timer(50, 1, 1) };
  const puppets = await Promise.all(range(6).map((i) => install(`app${i}`, script)));
  for (const puppet of puppets) await puppet.hears('timer', 4);
  expect(errors).toEqual([]);
});

test('the tick count goes up in milliseconds, across a restart too', async () => {
  const rig = await stage();
  const puppet = await rig.install('app');
  const [began, first] = [Date.now(), await puppet.does((app) => app.get_sys_tick_ms())];
  await puppet.passes(30);
  await rig.reopen();
  const passed = ((await puppet.does((app) => app.get_sys_tick_ms())) - first) >>> 0;
  expect(passed).toBeGreaterThanOrEqual(28);
  expect(passed).toBeLessThanOrEqual(Date.now() - began + 2);
});
