import { once } from 'node:events';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { start } from 'wasm-actors';
import { allows } from '../../src/host/io/http/allowlist.js';
import { makeRequest } from '../../src/host/io/http/client.js';
import { loopbackServer } from '../http-server.js';

// These test the client that all kinds of guest share. test/guests/extism reaches it through a guest.

const LIMIT = 16 * 2 ** 20;

async function request(allowed, url, options = {}) {
  const { method = 'GET', headers = {}, body = '', follow = 1, signal } = options;
  const asked = [method, url, Object.entries(headers), Buffer.from(body), follow];
  const answer = await makeRequest(allowed, asked, signal ?? new AbortController().signal);
  const [failure, status, , address, fields, bytes] = answer;
  return {
    failure,
    status,
    url: address,
    headers: Object.fromEntries(fields),
    text: `${Buffer.from(bytes)}`,
  };
}

const redirectTo =
  (location, status = 302) =>
  (_, response) =>
    response.writeHead(status, { location }).end();

test('an entry allows exactly its host and port, and only HTTPS on 443 if it has no port', () => {
  const entries = ['API.example.com', '127.0.0.1:8080', '[::1]:80', 'bücher.example'];
  const allowed = (url) => allows(entries, new URL(url));
  const yes = ['https://api.example.com:443/a', 'http://127.0.0.1:8080', 'https://127.0.0.1:8080'];
  const no = ['http://api.example.com', 'http://api.example.com:443', 'https://api.example.com:444'];
  yes.push('http://[0:0::1]', 'https://xn--bcher-kva.example');
  no.push('https://a.api.example.com', 'https://example.com', 'http://localhost:8080', 'https://[::1]');
  expect(yes.filter(allowed)).toEqual(yes);
  expect(no.filter(allowed)).toEqual([]);
});

test.each([
  '',
  '*',
  '*.a.example',
  'https://a.example',
  'a.example/b',
  'u@a.example',
  'a:0',
  'a:65536',
  '::1',
  7,
])('the entry %j is invalid_options', async (entry) => {
  await expect(start(Buffer.from('(module)'), { allowHttp: [entry] })).rejects.toMatchObject({
    code: 'invalid_options',
    message: expect.stringContaining('allowHttp'),
  });
});

test('a host that is not listed gets no request, directly or by a redirect', async () => {
  const other = await loopbackServer();
  const listed = await loopbackServer(redirectTo(other.url));
  for (const allowed of [[], ['127.0.0.1'], [listed.host]])
    expect((await request(allowed, other.url)).failure).toContain(`"${other.host}" is not in allowHttp`);
  expect((await request([listed.host], listed.url)).failure).toMatch(/redirected, is not in allowHttp/);
  expect((await request([listed.host], `http://${listed.host}@${other.host}`)).failure).toMatch(/user name/);
  expect((await request([other.host], `blob:${other.url}/a`)).failure).toMatch(/must be an http/);
  expect(await request([listed.host], listed.url, { follow: 0 })).toMatchObject({ status: 302 });
  expect(other.connections).toBe(0);
});

test('credentials follow a redirect only within their origin, and a body only on 307 and 308', async () => {
  const last = await loopbackServer();
  const first = await loopbackServer((incoming, response) =>
    (incoming.url === '/' ? redirectTo('/next', 307) : redirectTo(`${last.url}/end`, 303))(
      incoming,
      response,
    ),
  );
  const headers = { Authorization: 'a', Cookie: 'b', 'X-Api-Key': 'c', Accept: 'text/plain' };
  const answer = await request([first.host, last.host], first.url, { method: 'post', headers, body: 'data' });
  expect(answer).toMatchObject({ status: 200, url: `${last.url}/end` });
  expect(first.requests[1]).toMatchObject({ method: 'POST', body: 'data', headers: { authorization: 'a' } });
  expect(last.requests).toMatchObject([{ method: 'GET', body: '', headers: { accept: 'text/plain' } }]);
  expect(Object.keys(last.requests[0].headers).sort()).toEqual([
    'accept',
    'connection',
    'host',
    'user-agent',
  ]);
});

test('a guest controls neither the connection nor the framing', async () => {
  const server = await loopbackServer();
  const send = (options) => request([server.host], server.url, options);
  const headers = { Host: 'x', 'Transfer-Encoding': 'chunked', 'Content-Length': '1', Upgrade: 'h2c' };
  const body = 'GET /second HTTP/1.1\r\nHost: x\r\n\r\n';
  await send({ headers, body });
  for (const bad of [{ a: 'b\r\nc: d' }, { 'a: b\r\nc': 'd' }, { '': 'a' }])
    expect((await send({ headers: bad })).failure).toMatch(/character that is not allowed/);
  for (const method of ['connect', 'TRACE', 'GET / HTTP/1.1\r\n', ''])
    expect((await send({ method })).failure).toMatch(/method .* is not allowed/);
  expect(server.requests).toMatchObject([{ body, headers: { host: server.host } }]);
  expect(server.requests[0].headers).not.toHaveProperty('upgrade');
});

test.each([
  ['gzip', gzipSync],
  ['deflate', deflateSync],
  ['br', brotliCompressSync],
])('a response in %s is decompressed', async (encoding, compress) => {
  const server = await loopbackServer((_, response) =>
    response.setHeader('content-encoding', encoding).end(compress('héllo')),
  );
  const { text, headers } = await request([server.host], server.url);
  expect([text, headers['content-encoding']]).toEqual(['héllo', undefined]);
});

test('sizes and redirects are limited', async () => {
  const routes = {
    '/fits': (_, response) => response.end(Buffer.alloc(LIMIT)),
    '/large': (_, response) => response.end(Buffer.alloc(LIMIT + 1)),
    '/packed': (_, response) =>
      response.setHeader('content-encoding', 'gzip').end(gzipSync(Buffer.alloc(LIMIT + 1))),
    '/loop': redirectTo('/loop'),
  };
  const server = await loopbackServer((incoming, response) => routes[incoming.url](incoming, response));
  const send = (path, options) => request([server.host], server.url + path, options);
  expect((await send('/fits')).text.length).toBe(LIMIT);
  expect((await send('/large')).failure).toMatch(/response is larger/);
  expect((await send('/packed')).failure).toMatch(/response is larger/);
  expect((await send('/loop')).failure).toMatch(/more than 10 times/);
  expect((await send('/fits', { body: Buffer.alloc(LIMIT + 1) })).failure).toMatch(/body is larger/);
  expect((await send('/fits', { headers: { a: 'b'.repeat(65536) } })).failure).toMatch(/headers are larger/);
});

test('a connection that breaks or is abandoned ends the request', async () => {
  const broken = await loopbackServer((_, response) => response.write('half', () => response.destroy()));
  expect((await request([broken.host], broken.url)).failure).toMatch(/aborted/);
  const controller = new AbortController();
  let closed;
  const endless = await loopbackServer((_, response) => {
    closed = once(response, 'close');
    response.write('half', () => controller.abort());
  });
  expect((await request([endless.host], endless.url, controller)).failure).toMatch(/stopped/);
  await closed;
});
