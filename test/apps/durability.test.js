import { AsyncLocalStorage } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { start } from 'wasm-actors';
import { Directory } from '../../dist/apps/messaging/directory.js';
import { cli } from '../cli/command.js';
import { failsWith } from '../support.js';
import { scratchFolder, withTable } from '../system/support.js';
import { example, PUPPET, range, server, stage, take, until } from './puppet.js';

const LONG = { timeoutMs: 50_000 };
const busy = (name) => ({
  ...server(name),
  async init(app) {
    await app.register_resource('/mine');
    await app.sub_event('news');
    await app.create_timer(20, 1, 1);
  },
});

test('resources, subscriptions, timers and ids survive a restart, without on_init', async () => {
  const rig = await stage();
  const puppet = await rig.install('app', busy('app'));
  await rig.reopen();
  expect(await rig.system.publish('news')).toBe(1);
  expect((await rig.system.request('/mine')).status).toBe(69);
  await puppet.hears('event');
  await rig.reopen();
  await puppet.hears('timer', puppet.tried('timer').length + 2);
  await rig.install('next', { init: (app) => app.ask('/mine') });
  expect((await puppet.hears('request', 2))[1].sender).toBe(2);
  expect([puppet.tried('init').length, rig.errors]).toEqual([1, []]);
});

test('a damaged note is written anew from the state', async () => {
  const rig = await stage();
  await rig.install('app', server('app', '/mine'));
  const name = Buffer.from('app');
  await rig.reopen({}, () => withTable(rig.store, 'notes', (notes) => notes.put(name, Buffer.from('junk'))));
  await until(async () => expect((await rig.system.request('/mine')).status).toBe(69));
  await rig.reopen({}, () =>
    withTable(rig.store, 'notes', (notes) => expect(`${notes.get(name)}`).toContain('/mine')),
  );
});

test('what has arrived is not sent again after a restart', async () => {
  const rig = await stage();
  const source = await rig.install('source');
  const early = await rig.system.subscribe();
  await source.does((app) => app.publish('old'));
  await take(early, 1);
  await rig.reopen();
  const late = await rig.system.subscribe();
  await source.does((app) => app.publish('new'));
  expect(await take(late, 1)).toMatchObject([{ topic: 'new' }]);
});

test('a request leaves the outbox in the very commit in which its sender hears a refusal', async () => {
  const outside = AsyncLocalStorage.snapshot();
  let state;
  const asker = await (await stage()).install('asker', {
    // Next in line, and so ahead of any turn that could tidy up.
    response() {
      state = outside(() => asker.actor().getState());
    },
  });
  await asker.does((app) => app.ask('/nobody'));
  await asker.hears('response');
  expect((await state).outbox).toEqual([]);
});

test('an app hears 164 for a request that was left waiting before a restart', async () => {
  const rig = await stage();
  const mute = await rig.install('mute', { init: (app) => app.register_resource('/mute') });
  const asker = await rig.install('asker', { init: (app) => app.ask('/mute', undefined, { mid: 7 }) });
  await mute.hears('request');
  await rig.reopen();
  expect(await asker.hears('response')).toMatchObject([{ status: 164, mid: 7 }]);
  expect(mute.tried('request')).toHaveLength(1);
});

test('requests that have the same id are told apart', async () => {
  const { install } = await stage();
  const seen = [];
  const slow = await install('slow', {
    init: (app) => app.register_resource('/slow'),
    async request(app, message) {
      if (seen.push(message) === 2) for (const each of seen) await app.reply(each, 69, each.payload);
    },
  });
  const asker = await install('asker');
  await asker.does((app) => app.ask('/slow', { n: 1 }).then(() => app.ask('/slow', { n: 2 })));
  expect(await asker.hears('response', 2)).toMatchObject([1, 2].map((n) => ({ mid: 1, payload: { n } })));
  expect(new Set(slow.tried('request').map(({ mid }) => mid)).size).toBe(2);
});

test('a restore takes back what the app has set up, and keeps what it owes', async () => {
  const { system, install } = await stage();
  const puppet = await install('app', { init: (app) => app.register_resource('/old') });
  const snapshot = await puppet.actor().snapshot();
  await puppet.does(busy('app').init);
  const waiting = system.request('/old', LONG);
  const [request] = await puppet.hears('request');
  await puppet.actor().restore(snapshot);
  expect([(await system.request('/mine')).status, await system.publish('news')]).toEqual([132, 0]);
  expect((await puppet.actor().getState()).timers).toEqual([]);
  expect(await puppet.does((app) => app.reply(request, 69))).toBe(1);
  expect((await waiting).status).toBe(69);
});

test('after a restore, nothing is sent again, and what is new is not taken for a repeat', async () => {
  const { install } = await stage();
  const [sink, source] = [
    await install('sink', { init: (app) => app.sub_event('t') }),
    await install('source'),
  ];
  const publish = (n) => source.does((app) => app.publish('t', { n }));
  const [, snapshot] = await Promise.all([publish(1), source.actor().snapshot()]);
  await publish(2);
  await source.actor().restore(snapshot);
  await publish(3);
  expect((await sink.hears('event', 3)).map(({ payload }) => payload.n)).toEqual([1, 2, 3]);
});

test.each([
  ['an archive', async (system) => system.import('a copy', await system.export('app'))],
  [
    'a snapshot',
    async (system) => system.spawn('a copy', PUPPET, { snapshot: await system.actor('app').snapshot() }),
  ],
])(
  'a copy from %s runs on under its own id, and gets the resources when the original goes',
  async (_, make) => {
    const rig = await stage();
    await rig.install('app', busy('app'));
    const copy = rig.script('a copy', busy('copy'));
    await make(rig.system);
    await copy.hears('timer', 2);
    await rig.reopen();
    expect([copy.tried('init'), (await copy.actor().getState()).id]).toEqual([[], 2]);
    expect([await rig.system.publish('news'), (await rig.system.request('/mine')).payload.name]).toEqual([
      2,
      'app',
    ]);
    await rig.system.remove('app');
    expect((await rig.system.request('/mine')).payload.name).toBe('copy');
  },
);

test("a snapshot without an app's state is refused, and the app stays as it was", async () => {
  const { system } = await stage();
  const module = example('request-handler');
  const actor = await system.spawn('app', module);
  const good = await actor.getState();
  await system.request('/total', { action: 'POST' });
  for (const state of [undefined, { ...good, version: 2 }, { ...good, timers: [{ id: 1, due: 'soon' }] }]) {
    const plain = await start(module, { builtins: ['libc'], state });
    const snapshot = await plain.snapshot().finally(() => plain.stop());
    await failsWith('invalid_snapshot', actor.restore(snapshot));
    await failsWith('invalid_snapshot', system.spawn('other', module, { snapshot }));
  }
  expect((await system.request('/total')).payload).toEqual({ total: 1 });
});

test('a stored state of a later version is refused by name', async () => {
  const rig = await stage();
  const app = await rig.system.spawn('app', example('subscriber'));
  const [state, sound] = [{ ...(await app.getState()), version: 2 }, await app.snapshot()];
  const plain = await start(example('subscriber'), { builtins: ['libc'], state });
  const snapshot = Buffer.from(await plain.snapshot().finally(() => plain.stop()));
  await rig.reopen({}, () =>
    withTable(rig.store, 'snapshots', (table) => table.put(Buffer.from('app'), snapshot)),
  );
  const actor = rig.system.actor('app');
  for (const attempt of [() => actor.getState(), () => rig.system.repair('app'), () => actor.restore(sound)])
    expect((await failsWith('crashed', attempt())).message).toMatch(/version 2.*Upgrade.*kept as it is$/);
});

test.each([
  ['a repair', 'journal', (system) => system.repair('app')],
  ['a restore', 'snapshots', (system, snapshot) => system.actor('app').restore(snapshot)],
])('after %s, a damaged app has its resources and timers again', async (_, damagedTable, mend) => {
  const rig = await stage({ abrupt: true });
  const puppet = await rig.install('app', {
    init: (app) => app.register_resource('/mine'),
    request: (app, message) => app.reply(message, 69),
  });
  await puppet.does((app) => app.create_timer(300, 1, 1));
  const snapshot = await puppet.actor().snapshot();
  await rig.system.request('/mine');
  const flipLast = (table) => {
    const { key, value } = [...table.getRange()].at(-1);
    value[value.length - 6] ^= 1;
    return table.put(key, value);
  };
  await rig.reopen({}, () => withTable(rig.store, damagedTable, flipLast));
  await failsWith('crashed', puppet.actor().getState());
  const ticks = puppet.tried('timer').length;
  await mend(rig.system, snapshot);
  await until(() => expect(puppet.tried('timer').length).toBeGreaterThan(ticks));
  expect((await rig.system.request('/mine')).status).toBe(69);
});

const sample = (name) => readFileSync(new URL(`../../fixtures/formats/${name}`, import.meta.url));

test("an app's state and note of version 1 open", async () => {
  const { system } = await stage();
  const actor = await system.import('app', sample('app-1.archive'));
  expect(await actor.getState()).toMatchObject({
    resources: [{ url: '/kept' }],
    topics: ['kept'],
    timers: [{ id: 1, ms: 5000, periodic: true, due: null }],
    sensors: [{ handle: 1, name: 'kept', index: 0, ms: 0 }],
    screen: { widgets: [{ kind: 'label', text: 'Text' }] },
    host: 'kept',
  });
  const directory = new Directory();
  directory.set('app', sample('app-note-1.bin'));
  expect([directory.route('/kept').name, directory.subscribers('kept')]).toEqual(['app', ['app']]);
});

test('an app that is copied back from a backup is heard by those who heard its later self', async () => {
  const [rig, backup] = [await stage(), scratchFolder()];
  const sink = await rig.install('sink', { init: (app) => app.sub_event('t') });
  const source = await rig.install('source');
  const publish = (n) => source.does((app) => app.publish('t', { n }));
  await rig.reopen({}, () => cli('copy', rig.store, backup));
  for (const n of [1, 2]) await publish(n);
  await sink.hears('event', 2);
  await rig.system.remove('source');
  await rig.reopen({}, async () =>
    expect((await cli('copy', backup, rig.store)).stdout).toBe('Copied 1 of 2 actors\n'),
  );
  for (const n of [3, 4, 5]) await publish(n);
  expect((await sink.hears('event', 3)).map(({ payload }) => payload.n)).toEqual([1, 2, 3, 4, 5]);
});

test('an event is not given again when the system was down for longer than keyMs', async () => {
  const rig = await stage({ abrupt: true, snapshotEvery: 1e6 });
  const sink = await rig.install('sink', { init: (app) => app.sub_event('t') });
  // They wake in the order of their names, so the sink has taken its snapshot before the source's turn comes.
  for (const i of range(8)) await rig.install(`sleeper ${i}`);
  const source = await rig.install('source');
  await source.does((app) => app.publish('t', { n: 1 }));
  await sink.hears('event');
  onTestFinished(() => vi.useRealTimers());
  await rig.reopen({ snapshotEvery: 1 }, () =>
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 25 * 3600_000 }),
  );
  await sink.heard('event');
  await source.does((app) => app.publish('t', { n: 2 }));
  expect((await sink.hears('event', 2)).map(({ payload }) => payload.n)).toEqual([1, 2]);
});

test('a subscription and a resource count from the start, when a kill came before their note', async () => {
  const rig = await stage();
  const puppet = await rig.install('app', server('app'));
  const [name, kept] = [Buffer.from('app'), {}];
  await rig.reopen({}, () => withTable(rig.store, 'notes', (notes) => (kept.note = notes.get(name))));
  await puppet.does((app) => app.sub_event('news').then(() => app.register_resource('/mine')));
  await rig.reopen({}, () => withTable(rig.store, 'notes', (notes) => notes.put(name, kept.note)));
  const [heard, { status }] = await Promise.all([rig.system.publish('news'), rig.system.request('/mine')]);
  expect([heard, status]).toEqual([1, 69]);
});

test('a response for an app that was removed before a restart does not go to the next of its name', async () => {
  const rig = await stage();
  const slow = await rig.install('slow', { init: (app) => app.register_resource('/slow') });
  await rig.install('asker', { init: (app) => app.ask('/slow') });
  const [request] = await slow.hears('request');
  await rig.system.remove('asker');
  await rig.reopen();
  const next = await rig.install('asker');
  await slow.does((app) => app.reply(request, 69));
  expect(await next.heard('response')).toEqual([]);
});

test('an event whose callback failed is not given again after a kill', async () => {
  const rig = await stage({ abrupt: true });
  const sink = await rig.install('sink', {
    init: (app) => app.sub_event('t'),
    event: (app) => sink.tried('event').length === 1 && app.trap(),
  });
  const source = await rig.install('source');
  const publish = (app, n) => app.publish('t', { n });
  await source.does((app) => publish(app, 1).then(() => publish(app, 2)));
  await until(() => expect(rig.errors).toHaveLength(1));
  await sink.hears('event');
  await rig.reopen();
  await source.does((app) => publish(app, 3));
  expect((await sink.hears('event', 2)).map(({ payload }) => payload.n)).toEqual([2, 3]);
});
