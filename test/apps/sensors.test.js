import { expect, test } from 'vitest';
import { deferred, failsWith } from '../support.js';
import { openForTest } from '../system/support.js';
import { stage, until } from './puppet.js';

class Counter {
  name = 'count';
  intervalMs = 5;
  reads = 0;
  read() {
    return { n: ++this.reads };
  }
  configure({ from }) {
    this.reads = from ?? this.reads;
    return from !== undefined;
  }
}
const opens = { init: (app) => app.sensor_open('count', 0) };

test('a sensor is opened once per app, by name and index, and reads at once', async () => {
  const other = { name: 'count', index: 1, intervalMs: 5, read: async () => ({ other: true }) };
  const puppet = await (await stage({ sensors: [new Counter(), other] })).install('app');
  const handles = await puppet.does(async (app) => [
    await app.sensor_open('count', 0),
    await app.sensor_open('count', 0),
    await app.sensor_open('count', 2),
    await app.sensor_open('none', 0),
    await app.sensor_open('count', 1),
  ]);
  expect(handles).toEqual([1, -1, -1, -1, 2]);
  await until(async () => {
    const heard = await puppet.heard('sensor');
    expect(heard).toContainEqual({ kind: 'sensor', id: 1, payload: { n: 1 } });
    expect(heard).toContainEqual({ kind: 'sensor', id: 2, payload: { other: true } });
  });
});

test.each([
  ['an interval of 0', (app) => app.sensor_config(1, 0, 0, 0)],
  ['closing', (app) => app.sensor_close(1)],
])('%s stops the readings of that app alone', async (_, stop) => {
  const { install } = await stage({ sensors: [new Counter()] });
  const [quiet, other] = [await install('quiet', opens), await install('other', opens)];
  await quiet.hears('sensor');
  expect(await quiet.does(stop)).toBe(1);
  const before = quiet.tried('sensor').length;
  await other.hears('sensor', other.tried('sensor').length + 5);
  expect(quiet.tried('sensor')).toHaveLength(before);
});

test("settings go to the driver, and a handle that is not the app's gives 0", async () => {
  const { install } = await stage({ sensors: [new Counter()] });
  const [owner, thief] = [await install('owner', opens), await install('thief')];
  const attempts = async (app) => [
    await app.sensor_config_with_attr_container(1, {}),
    await app.sensor_config_with_attr_container(1, Uint8Array.of(1, 2, 3)),
    await app.sensor_config_with_attr_container(1, { from: 1e6 }),
    await app.sensor_config(1, 1, 0, 0),
  ];
  expect([...(await thief.does(attempts)), await thief.does((app) => app.sensor_close(1))]).toEqual([
    0, 0, 0, 0, 0,
  ]);
  expect(await owner.does(attempts)).toEqual([0, 0, 1, 1]);
  await until(() => expect(owner.tried('sensor').at(-1).payload.n).toBeGreaterThan(1e6));
});

test('a driver that fails or skips costs only that reading', async () => {
  const steps = [() => Promise.reject(new Error('unplugged')), () => undefined, () => ({ bad: null })];
  const driver = { name: 'count', intervalMs: 1, read: () => (steps.shift() ?? (() => ({ good: 1 })))() };
  const { install, errors } = await stage({ sensors: [driver] });
  expect((await (await install('app', opens)).hears('sensor'))[0].payload).toEqual({ good: 1 });
  expect(errors.map(({ message }) => message)).toEqual([
    expect.stringMatching(/"count".*unplugged/),
    expect.stringMatching(/"count".*"bad"/),
  ]);
});

test('a slow app gets fewer readings, not a queue of them', async () => {
  const [counter, gate] = [new Counter(), deferred()];
  const { install } = await stage({ sensors: [counter] });
  const slow = await install('slow', { ...opens, sensor: () => gate.promise });
  await until(() => expect(slow.tried('sensor')).toHaveLength(1));
  await (await install('clock')).passes(50);
  expect(counter.reads).toBe(1);
  gate.resolve();
  await slow.hears('sensor', 2);
});

test('readings wake an app, go on after a restart, and end with the app', async () => {
  const counter = new Counter();
  const rig = await stage({ sensors: [counter], idleMs: 0 });
  const puppet = await rig.install('app', opens);
  await puppet.hears('sensor', 2);
  await rig.reopen({ sensors: [] });
  const before = (await puppet.heard('sensor')).length;
  await rig.reopen();
  await puppet.hears('sensor', before + 2);
  await rig.system.remove('app');
  const { reads } = counter;
  await (await rig.install('clock')).passes(30);
  expect([counter.reads, rig.errors]).toEqual([reads, []]);
});

test.each([
  { sensors: [{ name: 'a' }] },
  { sensors: [new Counter(), new Counter()] },
  { sensors: [{ name: 'a', read() {}, intervalMs: 0 }] },
  { sensors: [null] },
  { allowConnect: ['127.0.0.1'] },
  { allowConnect: ['127.0.0.1:65536'] },
  { allowConnect: ['*:80'] },
  { onAppError: 1 },
])('open refuses %j', async (options) => {
  expect((await failsWith('invalid_options', openForTest(options))).message).toContain(
    Object.keys(options)[0],
  );
});
