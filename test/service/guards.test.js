import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { serve } from 'wasm-actors/service';
import { deferred, failsWith } from '../support.js';
import { ACCOUNT as ACCOUNT_URL, scratchFolder } from '../system/support.js';
import { ACCOUNT, ECHO, metric, rawRequest, refused, serveForTest } from './support.js';

const bearer = (token) => ({ authorization: `Bearer ${token}` });
const put = (length) =>
  `PUT /actors/a/memory HTTP/1.1\r\nhost: localhost\r\ncontent-length: ${length}\r\n\r\n`;

test('it binds to loopback, and to nothing else without a token', async () => {
  expect((await serveForTest()).url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  for (const bind of ['0.0.0.0', '::']) {
    const { message } = await failsWith('invalid_options', serve({ store: scratchFolder(), port: 0, bind }));
    expect(message).toMatch(/needs a token/);
  }
});

test.each([
  { token: '' },
  { port: 65536 },
  { prot: 1 },
  { limits: 5 },
  { log: 'x' },
  { preopens: { '/': '.' } },
])('the options %j are refused', (options) =>
  failsWith('invalid_options', serve({ store: scratchFolder(), port: 0, ...options })),
);

test('a port that is taken is reported, and the store is let go', async () => {
  const store = scratchFolder();
  const { port } = await serveForTest();
  expect((await failsWith('unavailable', serve({ store, port }))).message).toMatch(/in use/);
  await serveForTest({ store });
});

test('a token guards all but the health check', async () => {
  vi.stubEnv('WASM_ACTORS_TOKEN', 'sesame');
  onTestFinished(() => vi.unstubAllEnvs());
  const { ask } = await serveForTest();
  expect((await ask('GET', '/healthz')).json).toEqual({ status: 'ok' });
  expect((await ask('GET', '/actors', undefined, bearer('sesame'))).status).toBe(200);
  for (const path of ['/actors', '/%61ctors', '/metrics', '/openapi.json', '/nowhere']) {
    for (const headers of [{}, bearer('sesam'), bearer('sesame2'), { authorization: 'sesame' }]) {
      const answer = await refused(401, 'unauthorized', ask('GET', path, undefined, headers));
      expect(answer.headers['www-authenticate']).toBe('Bearer');
    }
  }
});

test('a web page of another origin cannot drive it', async () => {
  const { ask, url, port, system } = await serveForTest({ allowHosts: ['Actors.example'] });
  for (const headers of [
    ...['https://other.example', 'null', '', 'http://127.0.0.1:1'].map((origin) => ({ origin })),
    ...['other.example', 'localhost.other.example', '127.0.0.1.example', '192.0.2.1'].map((host) => ({
      host,
    })),
    { host: `other.example:${port}`, origin: `http://other.example:${port}` },
    { origin: 'https://actors.example:8443' },
    { 'sec-fetch-site': 'cross-site' },
  ])
    await refused(403, 'forbidden', ask('PUT', '/actors/a', ECHO, headers));
  expect(await system.list()).toEqual([]);
  for (const headers of [
    { origin: url },
    { host: `localhost:${port}`, origin: `http://localhost:${port}` },
    { host: `[::1]:${port}` },
    { host: 'actors.example', 'sec-fetch-site': 'same-origin' },
    { origin: 'https://actors.example' },
  ])
    expect((await ask('GET', '/actors', undefined, headers)).status).toBe(200);
});

test('a server that others can reach goes by any address, but not by any name', async () => {
  const { ask } = await serveForTest({ bind: '0.0.0.0', token: 't' });
  const as = (host) => ask('GET', '/actors', undefined, { host, ...bearer('t') });
  expect((await as('192.0.2.1:80')).status).toBe(200);
  await refused(403, 'forbidden', as('other.example'));
});

test('guests get a timeout and a memory cap, and a body is never a path', async () => {
  const { ask } = await serveForTest();
  const { json } = await ask('PUT', '/actors/a?memoryBytes=4294967296', ACCOUNT);
  expect(json.limits).toEqual({ timeoutMs: 10_000, memoryBytes: 256 * 2 ** 20, mailbox: 10_000 });
  await refused(413, 'limit_exceeded', ask('PUT', '/actors/b', '(module (memory 4097))'));
  for (const path of [fileURLToPath(ACCOUNT_URL), ACCOUNT_URL.href])
    await refused(400, 'invalid_wasm', ask('PUT', '/actors/b', path));
});

test('bodies, names and headers past their limits are refused', async () => {
  const { ask, port } = await serveForTest({ maxBodyBytes: 100, maxUploadBytes: 5e6 });
  await ask('PUT', '/actors/a', ACCOUNT);
  const call = (length, headers) => ask('POST', '/actors/a/call/total', '{}'.padEnd(length), headers);
  const chunked = { 'transfer-encoding': 'chunked' };
  expect([(await call(100)).status, (await call(100, chunked)).status]).toEqual([200, 200]);
  await refused(413, 'limit_exceeded', call(101));
  await refused(413, 'limit_exceeded', call(101, chunked));
  await refused(415, 'invalid_args', call(2, { 'content-encoding': 'gzip' }));
  await refused(413, 'limit_exceeded', ask('PUT', '/actors/b', '(module)'.padEnd(4.5e6)));
  expect((await ask('PUT', `/actors/${'n'.repeat(200)}`, ECHO)).status).toBe(201);
  for (const name of ['n'.repeat(201), 'a%0Ab', '%00'])
    await refused(400, 'invalid_args', ask('PUT', `/actors/${name}`, ECHO));
  await refused(431, 'limit_exceeded', ask('GET', `/actors/${'n'.repeat(20_000)}`));
  // Neither waits for the rest.
  expect(await rawRequest(port, put(5e6 + 1)).answer).toMatch(/^HTTP\/1.1 413.*"limit_exceeded"/s);
  expect(await rawRequest(port, 'Hello\r\n\r\n').answer).toMatch(/^HTTP\/1.1 400.*"invalid_args"/s);
});

test('a sender that is still writing hears why it was refused', async () => {
  const { url } = await serveForTest();
  const answer = await fetch(`${url}/actors/a/call/f`, { method: 'POST', body: Buffer.alloc(20e6) });
  expect([answer.status, (await answer.json()).error.code]).toEqual([413, 'limit_exceeded']);
});

test('requests that stall or trickle are ended, and give their memory back', async () => {
  const service = await serveForTest({ stallMs: 300 });
  const starts = ['', 'GET /actors HTTP/1.1\r\n', put(1e6) + 'x'.repeat(2e5), put(1e6)];
  const requests = starts.map((text) => rawRequest(service.port, text));
  const trickle = setInterval(() => requests.at(-1).socket.write('x'), 50);
  onTestFinished(() => clearInterval(trickle));
  for (const { answer } of requests) expect(await answer).toMatch(/^HTTP\/1.1 408.*"timeout"/s);
  expect(await metric(service, 'wasm_actors_transfer_bytes')).toBe(0);
});

test('a body that nothing reads cannot trickle past stallMs', async () => {
  const { port } = await serveForTest({ stallMs: 300, token: 'sesame' });
  const allowed = 'host: localhost\r\nauthorization: Bearer sesame';
  const heads = [
    [200, 'GET /healthz HTTP/1.1\r\nhost: localhost'],
    [200, 'HEAD /healthz HTTP/1.1\r\nhost: localhost'],
    [400, `GET /%zz HTTP/1.1\r\n${allowed}`],
    [401, 'PUT /actors/a HTTP/1.1\r\nhost: localhost'],
    [404, `POST /nowhere HTTP/1.1\r\n${allowed}`],
    [405, `POST /healthz HTTP/1.1\r\n${allowed}`],
    [417, `PUT /actors/a HTTP/1.1\r\n${allowed}\r\nexpect: nothing`],
  ];
  const framings = [
    ['content-length: 100000', 'x'],
    ['transfer-encoding: chunked', '1\r\nx\r\n'],
  ];
  const trickled = heads.flatMap(([status, head]) =>
    framings.map(async ([header, piece]) => {
      const { socket, answer } = rawRequest(port, `${head}\r\n${header}\r\n\r\n`);
      const trickle = setInterval(() => socket.write(piece), 50);
      onTestFinished(() => clearInterval(trickle));
      // The answer resolves when the server closes the connection.
      expect(await answer).toMatch(`HTTP/1.1 ${status} `);
    }),
  );
  await Promise.all(trickled);
});

test('a connection outlives stallMs once its unread body has come', async () => {
  const { port } = await serveForTest({ stallMs: 300 });
  const health = 'GET /healthz HTTP/1.1\r\nhost: localhost\r\n';
  const { socket, answer } = rawRequest(port, `${health}content-length: 2\r\n\r\nx`);
  socket.once('data', () => {
    socket.write('x');
    setTimeout(() => socket.write(`${health}connection: close\r\n\r\n`), 600);
  });
  expect((await answer).match(/HTTP\/1.1 200/g)).toHaveLength(2);
});

test('the operator can lift the memory limit', async () => {
  const pastTheDefault = '(module (memory 4097))';
  await refused(413, 'limit_exceeded', (await serveForTest()).ask('PUT', '/actors/a', pastTheDefault));
  const { system } = await serveForTest({ limits: { memoryBytes: Infinity } });
  const actor = await system.spawn('a', '(module)');
  const { limits } = await actor.describe();
  expect(limits.memoryBytes).toBeUndefined();
  expect(limits.timeoutMs).toBe(10_000);
});

test('large transfers share a bounded memory', async () => {
  const service = await serveForTest({ maxUploadBytes: 200_000 });
  const { ask, port } = service;
  const held = () => metric(service, 'wasm_actors_transfer_bytes');
  await ask('PUT', '/actors/a', '(module (memory 2))');
  const uploads = [1, 2].map(() => rawRequest(port, put(200_000) + 'x'.repeat(190_000)));
  await expect.poll(held, { timeout: 9000 }).toBe(380_000);
  const image = Buffer.alloc(2 * 65536);
  await refused(503, 'unavailable', ask('PUT', '/actors/a/memory', image));
  await refused(503, 'unavailable', ask('GET', '/actors/a/memory'));
  await failsWith('unavailable', service.client.actor('a').serialize());
  for (const { socket } of uploads) socket.destroy();
  await expect.poll(held, { timeout: 9000 }).toBe(0);
  expect((await ask('PUT', '/actors/a/memory', image)).status).toBe(204);
  expect((await ask('GET', '/actors/a/memory')).status).toBe(200);
  expect(await service.client.actor('a').serialize()).toHaveLength(image.length);
  await expect.poll(held, { timeout: 9000 }).toBe(0);
});

test('a download that nobody reads is ended', async () => {
  const service = await serveForTest({ stallMs: 300 });
  await service.ask('PUT', '/actors/a', '(module (memory 512))');
  rawRequest(service.port, 'GET /actors/a/memory HTTP/1.1\r\nhost: localhost\r\n\r\n').socket.pause();
  const held = expect.poll(() => metric(service, 'wasm_actors_transfer_bytes'), { timeout: 20_000 });
  await held.toBe(512 * 65536);
  await held.toBe(0);
});

test.each([
  [429, 'mailbox_full', { limits: { mailbox: 1 } }],
  [503, 'unavailable', { maxPending: 2 }],
])('overload is %i, and says when to come back', async (status, code, options) => {
  const gate = deferred();
  const service = await serveForTest({ ...options, imports: { env: { ask: () => gate.promise } } });
  await service.ask('PUT', '/actors/a', ACCOUNT);
  const call = () => service.ask('POST', '/actors/a/call/addAsked', { args: [0] });
  const calls = [call(), call()];
  await expect.poll(() => metric(service, 'wasm_actors_pending_operations'), { timeout: 9000 }).toBe(2);
  expect((await refused(status, code, call())).headers['retry-after']).toBe('1');
  await failsWith(code, service.client.actor('a').call('total'));
  expect((await service.ask('GET', '/healthz')).status).toBe(200);
  gate.resolve(0);
  expect((await Promise.all(calls)).map((answer) => answer.status)).toEqual([200, 200]);
});

test('closing waits for no stalled request, and lets the store go', async () => {
  const store = scratchFolder();
  const service = await serveForTest({ store, stallMs: 3600_000 });
  await service.client.spawn('a', ACCOUNT);
  const { answer } = rawRequest(service.port, put(1e6) + 'x'.repeat(1e5));
  await expect.poll(() => metric(service, 'wasm_actors_transfer_bytes'), { timeout: 9000 }).toBe(1e5);
  await Promise.all([service.system.close(), answer]);
  expect(await (await serveForTest({ store })).client.list()).toMatchObject([{ name: 'a' }]);
});
