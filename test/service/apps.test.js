import { expect, test } from 'vitest';
import { failsWith } from '../support.js';
import { app, appThat, MIRROR, STATUS, serveHandler, until } from './apps.js';
import { ECHO, metric, refused, serveForTest } from './support.js';

const JSON_BODY = { 'content-type': 'application/json' };

test('each method reaches an app, by its name or by what it has registered', async () => {
  const { ask } = await serveHandler();
  const seen = async (...request) => {
    const { status, headers, json } = await ask(...request);
    return [status, headers['app-status'], json];
  };
  expect(await seen('POST', '/app/handler/total', { amount: 2.5 })).toEqual([200, '68', { total: 2.5 }]);
  const asCurl = { 'content-type': 'application/x-www-form-urlencoded' };
  expect(await seen('POST', '/resources/total', '{"amount":2}', asCurl)).toEqual([200, '68', { total: 4.5 }]);
  expect(await seen('GET', '/resources/total?x=1')).toEqual([200, '69', { total: 4.5 }]);
  expect(await seen('PUT', '/resources/total')).toEqual([405, '133', undefined]);
  expect(await seen('DELETE', '/app/handler/total')).toEqual([204, '66', undefined]);
});

test('an app sees the path decoded and the query as it was sent, whatever its name', async () => {
  const { ask, system } = await serveForTest();
  for (const name of ['plain', 'a/b ü?', '100%']) {
    await system.spawn(name, MIRROR);
    const { text } = await ask('GET', `/app/${encodeURIComponent(name)}/x/%C3%BC?q=a%20b&r=/?`);
    expect(text.slice(2, -1)).toBe('x/ü?q=a%20b&r=/?');
  }
});

test('JSON maps to attributes and back, and what it cannot spell comes as strings', async () => {
  const { ask } = await serveHandler();
  const sent =
    '{"i":-7,"wide":4294967296,"f":0.1,"zero":-0,"huge":1e999,"s":"ü\\"","yes":true,"b":[0,255,-1],"__proto__":1}';
  const { text, headers } = await ask('PUT', '/resources/echo', sent, JSON_BODY);
  expect(text).toBe(
    '{"i":-7,"wide":"4294967296","f":0.1,"zero":-0,"huge":"Infinity","s":"ü\\"","yes":true,"b":[0,255,255],"__proto__":1}',
  );
  expect(headers['app-format']).toBe('99');
  for (const bad of ['{"a":', '{"a":null}', '{"a":{}}', '{"a":[256]}'])
    await refused(400, 'invalid_args', ask('PUT', '/resources/echo', bad, JSON_BODY));
});

test('other bodies pass as bytes, and never come back as a page', async () => {
  const { ask } = await serveHandler();
  const page = '<script>alert(1)</script>';
  for (const [body, headers, format] of [
    [page, { 'content-type': 'text/html', accept: 'text/html' }, '98'],
    ['[1]', JSON_BODY, '98'],
    ['a=1', { 'content-type': 'application/x-www-form-urlencoded' }, '98'],
    [page, { 'app-format': '99' }, '99'],
  ]) {
    expect(await ask('POST', '/resources/echo', body, headers)).toMatchObject({
      text: body,
      headers: {
        'app-format': format,
        'content-type': 'application/octet-stream',
        'x-content-type-options': 'nosniff',
        'content-security-policy': "sandbox; default-src 'none'",
      },
    });
  }
});

test("an app's statuses map to HTTP's", async () => {
  const { ask, system } = await serveForTest();
  await system.spawn('a', STATUS);
  const expected = {
    ...{ 0: 200, 65: 201, 66: 204, 67: 200, 68: 204, 69: 200, 95: 200, 97: 200 },
    ...{ 128: 400, 129: 401, 130: 400, 131: 403, 132: 404, 133: 405, 134: 406, 140: 412, 141: 413, 143: 415 },
    ...{ 159: 400, 160: 500, 161: 501, 162: 502, 163: 503, 164: 504, 165: 500, 192: 500, 255: 500 },
  };
  for (const [own, status] of Object.entries(expected))
    expect(await ask('POST', '/app/a/', Buffer.of(own))).toMatchObject({
      status,
      text: '',
      headers: { 'app-status': own },
    });
});

test("the host's failures have the usual body, which an app cannot pass itself off with", async () => {
  const { ask, system } = await serveHandler();
  await system.spawn('plain', Buffer.from(ECHO));
  await system.spawn('traps', appThat('unreachable'));
  await system.spawn('deaf', appThat(''));
  await system.spawn('late', appThat('(drop (call $timer (i32.const 99999) (i32.const 0) (i32.const 1)))'));
  for (const [path, status, code, own, headers] of [
    ['/resources/nothing', 404, 'not_found', '132'],
    ['/app/nobody/x', 404, 'not_found', '132'],
    ['/app/plain/x', 404, 'not_found', '132'],
    ['/app/deaf/x', 404, 'not_found', '132'],
    ['/app/traps/x', 500, 'wasm_trap', '160'],
    ['/app/late/x', 504, 'timeout', '164', { 'timeout-ms': '50' }],
    ['/app/late/x', 400, 'invalid_options', undefined, { 'timeout-ms': 'soon' }],
    ['/app/late/x%00', 400, 'invalid_args'],
  ]) {
    const answer = await refused(status, code, ask('GET', path, undefined, headers));
    expect(answer.headers['app-status']).toBe(own);
  }
  await refused(413, 'limit_exceeded', ask('PUT', '/resources/echo', Buffer.alloc(256 * 1024 + 1)));
  // It responds as the host does, to the receiver 0, and then as itself.
  const forger = appThat(`(i32.load offset=8 (local.get $at)) (local.set $size)
    (i32.store offset=8 (local.get $at) (i32.const 0))
    (call $respond (local.get $at) (i32.const 129) (i32.const 0))
    (i32.store offset=8 (local.get $at) (local.get $size))
    (call $respond (local.get $at) (i32.const 133) (i32.const 0))`);
  await system.spawn('forger', forger);
  expect(await ask('GET', '/app/forger/x')).toMatchObject({ status: 405, text: '' });
});

test('the guards and the limit on operations cover the routes for apps and nodes', async () => {
  const { ask, system, client } = await serveForTest({ token: 'sesame', maxPending: 1 });
  const authorization = 'Bearer sesame';
  const routes = ['GET /app/a/x', 'PUT /resources/x', 'POST /events/x', 'GET /nodes', 'POST /drain'];
  for (const [method, path] of [...routes, 'GET /events/x', 'GET /events'].map((each) => each.split(' '))) {
    await refused(401, 'unauthorized', ask(method, path));
    await refused(
      403,
      'forbidden',
      ask(method, path, undefined, { authorization, origin: 'http://localhost:1' }),
    );
  }
  await system.spawn('late', appThat('(drop (call $timer (i32.const 99999) (i32.const 0) (i32.const 1)))'));
  const waiting = client.request('/app/late/x', { timeoutMs: 100_000 });
  await until(async () =>
    expect((await ask('GET', '/metrics', undefined, { authorization })).text).toContain(
      'pending_operations 1',
    ),
  );
  for (const [method, path] of routes.map((each) => each.split(' ')))
    await refused(503, 'unavailable', ask(method, path, undefined, { authorization }));
  await system.remove('late');
  expect(await waiting).toMatchObject({ status: 163, error: { code: 'unavailable' } });
});

test('an install takes the heap, the timers and the watchdog', async () => {
  const { ask } = await serveForTest();
  const spins = appThat('(loop br 0)');
  const { json } = await ask('PUT', '/actors/a?heapBytes=4096&timers=2&timeoutMs=500', spins);
  expect(json).toMatchObject({ app: true, limits: { heapBytes: 4096, timers: 2, timeoutMs: 500 } });
  await refused(504, 'timeout', ask('GET', '/app/a/x', undefined, { 'timeout-ms': '100000' }));
  await refused(413, 'malloc_failed', ask('PUT', '/app/a/x', Buffer.alloc(5000)));
});

test('requests and callbacks count as calls', async () => {
  const service = await serveHandler();
  const calls = (outcome) => metric(service, `wasm_actors_calls_total{outcome="${outcome}"}`);
  await service.system.spawn('traps', appThat('unreachable'));
  for (const path of ['/resources/total', '/app/traps/x']) await service.ask('GET', path);
  expect([await calls('ok'), await calls('wasm_trap')]).toEqual([1, 1]);
  await service.system.spawn('timer', app('timer'));
  await until(async () => expect(await calls('ok')).toBeGreaterThan(1));
});

test('a client gets the very responses and errors that the system gives', async () => {
  const { system, client } = await serveHandler();
  const payload = { wide: 2n ** 63n, nan: Number.NaN, bytes: Uint8Array.of(1, 2) };
  expect((await client.request('/echo', { payload })).payload).toEqual(payload);
  for (const request of [
    ['echo/../#', { payload }],
    ['/echo', { payload: Buffer.of(1), format: 7 }],
    ['/nothing'],
  ])
    expect(await client.request(...request)).toEqual(await system.request(...request));
  await failsWith('invalid_args', client.request(7));
  await failsWith('invalid_options', client.request('/echo', { action: 'PATCH' }));
  await client.close();
  for (const use of ['request', 'publish', 'subscribe', 'nodes'])
    await failsWith('stopped', client[use]('x'));
});

/** Opens one sensor, and publishes its readings as "r". */
const reader = (name) =>
  Buffer.from(`(module
    (import "env" "wasm_sensor_open" (func $open (param i32 i32) (result i32)))
    (import "env" "wasm_post_request" (func $post (param i32 i32)))
    (memory (export "memory") 1)
    (data (i32.const 0) "\\01\\06\\00\\63\\00\\00\\00\\00\\00\\00\\00\\00\\00\\02\\00\\00\\00\\00r\\00")
    (data (i32.const 1024) "${name}")
    (func (export "on_init") (drop (call $open (i32.const 1024) (i32.const 0))))
    (func (export "on_sensor_event") (param i32) (param $at i32) (param $size i32)
      (i32.store8 (i32.const 17) (local.get $size))
      (memory.copy (i32.const 20) (local.get $at) (local.get $size))
      (call $post (i32.const 0) (i32.add (local.get $size) (i32.const 20)))))`);

test("the service has its own sensors, and the user's replace them", async () => {
  const { system } = await serveForTest({
    sensors: [{ name: 'sensor_test2', read: () => ({ mine: true }) }],
  });
  const events = await system.subscribe('r');
  for (const name of ['sensor_test1', 'sensor_test2', 'process_load', 'process_memory'])
    await system.spawn(name, reader(name));
  const readings = {};
  for await (const event of events) {
    readings[event.app] ??= event.payload;
    if (Object.keys(readings).length === 4) break;
  }
  expect(readings).toMatchObject({
    sensor_test1: { name: 'read test sensor' },
    sensor_test2: { mine: true },
  });
  expect(readings.process_load.cpu_percent).toBeGreaterThanOrEqual(0);
  expect(
    Math.abs(Math.log2((readings.process_memory.rss_kib * 1024) / process.memoryUsage.rss())),
  ).toBeLessThan(1);
});
