import { execFile, execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { lacksNats } from '../nats-server.js';
import { scratchFile } from '../scratch.js';
import { app, serveHandler, take, until } from '../service/apps.js';
import { dial, GET, request } from '../service/link/tool.js';
import { ACCOUNT, connectForTest, metric, serveForTest } from '../service/support.js';
import { natsForTest } from '../system/store/support.js';
import { scratchFolder } from '../system/support.js';
import { cli, MAIN } from './command.js';
import { spawnServer } from './server.js';

const SECRET = 's3cret';
const lacksOpenssl = spawnSync('openssl', ['version']).status !== 0 && !process.env.CI;
const at =
  ({ url }) =>
  (...args) =>
    cli(...args, '--url', url);

test("install takes an app's limits, and request prints its responses", async () => {
  const run = at(await serveForTest());
  const limits = ['--heap-bytes', '16KiB', '--timers', '2', '--timeout-ms', '9000'];
  const made = await run('install', 'h', 'examples/apps/request-handler.wasm', ...limits, '--json');
  expect(JSON.parse(made.stdout).limits).toMatchObject({ heapBytes: 16384, timers: 2, timeoutMs: 9000 });
  const outcomes = await Promise.all([
    run('request', '/app/h/total', '{"amount":2}'),
    run('request', '/echo', '--file', scratchFile('bytes', '{\0'), '--format', '5', '--json'),
    run('request', '/total', '-X', 'put'),
    run('request', '/nothing'),
    run('request', '/echo', '{"a":'),
  ]);
  expect(outcomes).toEqual([
    { code: 0, stdout: '{"total":2}\n', stderr: 'Status 68\n' },
    { code: 0, stdout: '{"status":69,"format":5,"base64":"ewA="}\n', stderr: '' },
    { code: 1, stdout: '', stderr: 'Status 133\n' },
    { code: 1, stdout: '', stderr: 'error (not_found): No app has registered "/nothing" (status 132)\n' },
    { code: 2, stdout: '', stderr: expect.stringContaining('The payload is not JSON') },
  ]);
});

test('request takes bytes from a pipe, up to the limit, and gives them to one', async () => {
  const { url } = await serveHandler();
  const piped = (input) =>
    new Promise((resolve) => {
      const args = [MAIN, 'request', '/echo', '--file', '-', '--url', url];
      const { stdin } = execFile(process.execPath, args, { encoding: 'latin1' }, (_, ...streams) =>
        resolve(streams),
      );
      stdin.on('error', () => {}).end(input);
    });
  expect(await piped(Buffer.of(0, 27, 255))).toEqual(['\0\x1b\xff', 'Status 69\n']);
  expect((await piped(Buffer.alloc(300_000)))[1]).toContain('limit_exceeded');
});

test('subscribe prints what publish sends, as text that cannot drive a terminal', async () => {
  const service = await serveForTest();
  const run = at(service);
  await service.system.spawn('s', app('subscriber'));
  const readers = [
    run('subscribe', '--count', '2'),
    run('subscribe', 'alert/overheat', '--json'),
    run('subscribe', 'x', '--count', '0'),
  ];
  await readers[2];
  await until(async () => expect(await metric(service, 'wasm_actors_subscribers')).toBe(2));
  expect((await run('publish', 'alert/overheat', '{"n":1}')).stdout).toBe('Published to 1 app\n');
  expect((await run('publish', 'a/b', 'x\x1b[2J\ny', '--json')).stdout).toBe('{"apps":0}\n');
  expect(await readers[0]).toMatchObject({
    code: 0,
    stdout: 'alert/overheat {"n":1}\na/b x\\u001b[2J\\u000ay\n',
  });
  await service.close();
  const [event, last] = (await readers[1]).stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(event).toEqual({ topic: 'alert/overheat', format: 99, payload: { n: 1 } });
  expect(last.error.code).toBe('unavailable');
});

test('serve takes a link port, the targets that apps may reach, and sensors', async () => {
  const peers = [0, 1, 2].map(() =>
    createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1'),
  );
  onTestFinished(() => peers.map((peer) => peer.close()));
  await Promise.all(peers.map((peer) => once(peer, 'listening')));
  const ports = peers.map((peer) => peer.address().port);
  const allowed = ports.slice(0, 2).flatMap((port) => ['--allow-connect', `127.0.0.1:${port}`]);
  const file = scratchFile(
    'host.mjs',
    `export const sensors = [{ name: 'sensor_test1', read: () => ({ mine: 1 }) }];
     export default { env: { seven: () => 7 } };`,
  );
  const server = spawnServer(scratchFolder(), '--link-port', '0', '--imports', file, ...allowed);
  const [printed] = await once(server.child.stdout, 'data');
  const client = connectForTest(await server.url);
  await client.spawn('c', app('connection'));
  const statuses = [];
  for (const port of ports)
    statuses.push(
      (await client.request('/connection', { action: 'PUT', payload: { address: '127.0.0.1', port } }))
        .status,
    );
  expect(statuses).toEqual([65, 65, 163]);
  const link = await dial(Number(/host_tool can connect to 127.0.0.1:(\d+)/.exec(printed)[1]));
  expect((await link.ask(request(GET, '/applet'))).attributes.applet1).toBe('c');
  const events = await client.subscribe('sensor/reading');
  await client.spawn('s', app('sensor'));
  expect(await take(events, 1)).toMatchObject([{ payload: { mine: 1 } }]);
  const plain = await client.spawn(
    'p',
    Buffer.from('(module (func (export "f") (import "env" "seven") (result i32)))'),
  );
  expect(await plain.exports.f()).toBe(7);
});

describe.skipIf(lacksNats)('on NATS (needs nats-server)', () => {
  test('nodes, migrate and drain, and no password in what a server prints', async () => {
    const nats = await natsForTest({ config: `authorization { user: me, password: "${SECRET}" }` });
    const store = nats.url.replace('//', `//me:${SECRET}@`);
    const server = spawnServer(store, '--nats-namespace', 'shop', '--nats-replicas', '1');
    const run = at({ url: await server.url });
    const { system } = await serveForTest({ store, nats: { namespace: 'shop' } });
    const { nodes, self } = JSON.parse((await run('nodes', '--json')).stdout);
    expect(nodes.map(({ id }) => id).sort()).toEqual([self, system.nodeId].sort());
    await system.spawn('a', ACCOUNT);
    expect((await run('migrate', 'a', self)).stdout).toBe(`Moved "a" to ${self}\n`);
    expect(await system.locate('a')).toBe(self);
    expect((await run('drain')).stdout).toBe('Drained\n');
    expect(await system.locate('a')).toBe(system.nodeId);
    expect((await run('nodes')).stdout).toMatch(
      new RegExp(`^${self} +0/64 +draining \\(this server\\)$`, 'm'),
    );

    server.child.kill();
    const refusedStarts = [
      [store.replace(SECRET, `${SECRET}2`)],
      [nats.url, '--nats-creds', scratchFile('bad.creds', SECRET)],
      [store, '--nats-replicas', '3'],
    ].map((args) => spawnServer(...args).ended);
    const ends = await Promise.all([server.ended, ...refusedStarts]);
    expect(ends.map(({ code }) => code)).toEqual([0, 1, 1, 1]);
    expect(JSON.stringify(ends)).not.toContain(SECRET);
  });

  test.skipIf(lacksOpenssl)('the TLS files reach the connection (needs openssl)', async () => {
    const [cert, key] = ['crt', 'key'].map((name) => join(scratchFolder(), name));
    const args =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', [...args.split(' '), '-out', cert, '-keyout', key], { stdio: 'ignore' });
    const files = `cert_file: "${cert}", key_file: "${key}", ca_file: "${cert}"`;
    const { url } = await natsForTest({ config: `tls { ${files}, verify: true, timeout: 10 }` });
    const servers = [
      spawnServer(url, '--nats-ca', cert, '--nats-cert', cert, '--nats-key', key),
      spawnServer(url, '--nats-ca', cert),
    ];
    expect(await Promise.all(servers.map((server) => server.url))).toEqual([
      expect.stringContaining('http:'),
      undefined,
    ]);
  });
});
