import { expect, test } from 'vitest';
import { packRequest } from '../../dist/apps/wire/packet.js';
import { deferred, failsWith } from '../support.js';
import { range, server, stage, until, wat } from './puppet.js';

const LONG = { timeoutMs: 50_000 };

test('a URL goes to the newest registration that it begins with', async () => {
  const { system, install } = await stage();
  await install('old', server('old', '/a', '/s/', '/deep/er', '*', '', '/'));
  await install('new', server('new', '/a', '/deep', '/app', '/a/b'));
  await install('é/ ?', server('odd'));
  await system.spawn('plain', wat('(module)'));
  const expected = {
    '/a': 'old /a',
    'a/c': 'old a/c',
    '/a?x=1': 'old /a?x=1',
    '/a/b/c': 'new /a/b/c',
    '/s': 'old /s',
    '/deep/er': 'new /deep/er',
    '*': 'old *',
    '/app/old/x/y?z': 'old x/y?z',
    'app/old//x': 'old /x',
    '/app/old': 'old ',
    '/app/old?z': 'old ?z',
    [`/app/${encodeURIComponent('é/ ?')}/x`]: 'odd x',
  };
  const lost = ['/ab', '//a', '/A', '/other', '', '/', '/applet', '/app/none/x', '/app/plain/x'];
  for (const url of [...lost, '/app//x', '/app/../x', '/app/%/x', '/app/%00/x']) expected[url] = 132;
  const found = {};
  for (const url of Object.keys(expected)) {
    const { status, payload } = await system.request(url);
    found[url] = status === 69 ? `${payload.name} ${payload.url}` : status;
  }
  expect(found).toEqual(expected);
  await system.remove('new');
  expect((await system.request('/deep/er')).payload.name).toBe('old');
});

test('an app holds 16 resources of up to 256 bytes', async () => {
  const { system, install } = await stage();
  const urls = ['x'.repeat(257), 'y'.repeat(256), ...range(16).map((i) => `/r${i}`)];
  await install('app', server('app', ...urls));
  const statuses = await Promise.all(urls.map(async (url) => (await system.request(url)).status));
  expect(statuses).toEqual([132, ...range(16).map(() => 69), 132]);
});

test('action, payload and status pass both ways', async () => {
  const { system, install } = await stage();
  const request = (app, message) => app.reply(message, 64 + message.action, message.payload);
  await install('app', { request });
  const payload = { n: -7, f: 0.5, big: 2n ** 40n, yes: true, text: 'é', bytes: Uint8Array.of(1, 255) };
  for (const [i, action] of ['GET', 'POST', 'PUT', 'DELETE'].entries()) {
    const response = await system.request('/app/app/', { action, payload });
    expect(response).toMatchObject({ status: 65 + i, format: 99, payload });
  }
  const bytes = Uint8Array.of(0, 1, 2);
  expect(await system.request('/app/app/', { payload: bytes })).toEqual({ status: 65, format: 98, bytes });
});

test('bad requests from outside are refused by name', async () => {
  const { system } = await stage();
  for (const url of [7, 'a\0b', '\ud800', 'x'.repeat(4097)])
    await failsWith('invalid_args', system.request(url));
  for (const options of [{ action: 'EVENT' }, { timeoutMs: 0 }, { format: 65536 }, { body: 1 }, null])
    await failsWith('invalid_options', system.request('/x', options));
  for (const payload of [null, 'text', [1], { nested: {} }])
    await failsWith('invalid_args', system.request('/x', { payload }));
  await failsWith('limit_exceeded', system.request('/x', { payload: new Uint8Array(256 * 1024 + 1) }));
});

test('apps ask each other and themselves, under their own ids, in order', async () => {
  const { install } = await stage();
  const target = await install('target', server('target', '/t'));
  const asker = await install('asker', server('asker'));
  await asker.does(async (app) => {
    for (const mid of range(20)) await app.ask('/t', { mid }, { mid, sender: 1 });
  });
  expect(await asker.hears('response', 20)).toMatchObject(range(20).map((mid) => ({ mid, receiver: 2 })));
  expect(await target.heard('request')).toMatchObject(
    range(20).map((mid) => ({ sender: 2, payload: { mid } })),
  );
  await asker.does((app) => app.ask('/app/asker/me'));
  expect((await asker.hears('response', 21))[20].payload).toEqual({ name: 'asker', url: 'me' });
});

test('an app hears a status for whatever goes wrong, and cannot manage apps', async () => {
  const { system, install } = await stage();
  await install('traps', { request: (app, message) => app.reply(message, 69).then(app.trap) });
  await install('deaf');
  await install('mute', { init: (app) => app.register_resource('/mute') });
  const expected = {
    '/nothing': 132,
    '/app/none/x': 132,
    '/app/deaf/x': 132,
    '/app/traps/x': 160,
    '/mute': 164,
    '/applet?name=deaf': 131,
    applet: 131,
    '/event/x': 131,
  };
  const urls = Object.keys(expected);
  const asker = await install('asker');
  await asker.does(async (app) => {
    for (const [mid, url] of urls.entries()) await app.ask(url, undefined, { mid, action: 4 });
  });
  const responses = await asker.hears('response', urls.length);
  expect(Object.fromEntries(responses.map(({ mid, status }) => [urls[mid], status]))).toEqual(expected);
  for (const { payload } of responses) expect(payload['error message']).toMatch(/\w/);
  expect(await system.list()).toHaveLength(4);
});

test('responses may come later and in any order, once each', async () => {
  const { system, install } = await stage({ idleMs: 0 });
  const slow = await install('slow', { init: (app) => app.register_resource('/slow') });
  const waiting = range(3).map((i) => system.request('/slow', { payload: { i }, ...LONG }));
  const requests = await slow.hears('request', 3);
  await slow.sleeps();
  for (const request of requests.reverse()) {
    const twice = async (app) => [
      await app.reply(request, 69, request.payload),
      await app.reply(request, 160),
    ];
    expect(await slow.does(twice)).toEqual([1, 0]);
  }
  expect(await Promise.all(waiting)).toMatchObject(range(3).map((i) => ({ status: 69, payload: { i } })));
});

test('an app that acts on a URL that it has not registered may respond later too', async () => {
  const { system, install } = await stage();
  const puppet = await install('app', { request: (app) => app.timer_cancel(1) });
  const waiting = system.request('/app/app/x', LONG);
  const [request] = await puppet.hears('request');
  await puppet.does((app) => app.reply(request, 69));
  expect((await waiting).status).toBe(69);
});

test('a response that comes too late is refused, and the caller has had 164', async () => {
  const { system, install } = await stage();
  const mute = await install('mute', { init: (app) => app.register_resource('/mute') });
  expect((await system.request('/mute', { timeoutMs: 20 })).status).toBe(164);
  const [request] = await mute.hears('request');
  await mute.passes(20);
  expect(await mute.does((app) => app.reply(request, 69))).toBe(0);
});

test("no app can respond in another's place", async () => {
  const { system, install } = await stage();
  const slow = await install('slow', { init: (app) => app.register_resource('/slow') });
  const waiting = system.request('/slow', LONG);
  const [request] = await slow.hears('request');
  const forger = await install('forger');
  expect(await forger.does((app) => app.reply(request, 131))).toBe(0);
  expect(await forger.does((app) => app.reply({ mid: 1, sender: 1 }, 131))).toBe(0);
  await slow.does((app) => app.reply(request, 69));
  expect([(await waiting).status, await slow.heard('response')]).toEqual([69, []]);
});

test('a full mailbox is 163, and so are too many responses owed', async () => {
  const { system, install } = await stage();
  const [gate, busy] = [deferred(), await install('busy', server('busy'), { limits: { mailbox: 2 } })];
  const blocked = busy.does(() => gate.promise);
  await until(() => expect(busy.tried('act')).toHaveLength(1));
  const waiting = range(3).map(async () => (await system.request('/app/busy/', LONG)).status);
  await waiting[2];
  gate.resolve();
  expect(await Promise.all([...waiting, blocked])).toEqual([69, 69, 163, undefined]);

  await install('mute', { init: (app) => app.register_resource('/mute') });
  const last = await Promise.race(range(257).map(() => system.request('/mute', LONG)));
  expect([last.status, last.payload['error message']]).toEqual([163, expect.stringContaining('256')]);
});

test('a malformed or oversized packet fails the callback, or gives 0', async () => {
  const puppet = await (await stage()).install('app');
  const good = packRequest({ action: 1, format: 0, mid: 1, sender: 0, url: '/x', payload: new Uint8Array() });
  const posts = [
    [[good.subarray(0, -1)], /malformed/],
    [[0x7fff0000, 20], /bounds|outside|memory/],
    [[0, 300_000], /more than an app may send/],
  ];
  for (const [args, why] of posts) {
    const error = await failsWith(
      'import_failed',
      puppet.does((app) => app.post_request(...args)),
    );
    expect(error.message).toMatch(why);
  }
  expect(await puppet.does((app) => app.response_send(good))).toBe(0);
});
