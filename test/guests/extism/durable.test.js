import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cli } from '../../cli/command.js';
import { spawnServer } from '../../cli/server.js';
import { loopbackServer } from '../../http-server.js';
import { serveForTest } from '../../service/support.js';
import { deferred, failsWith } from '../../support.js';
import { journalLength, openForTest, restartable, scratchFolder } from '../../system/support.js';
import { builtins, number, PLUGIN, startPlugin, text } from './support.js';

test('a plug-in makes requests to the listed hosts only', async () => {
  const other = await loopbackServer();
  const server = await loopbackServer((_, response) =>
    response.writeHead(404, { 'x-a': ['1', '2'] }).end('gone'),
  );
  const { exports } = await startPlugin({ allowHttp: [server.host], config: { body: 'sent' } });
  expect(await number(exports.fetch({ url: server.url, method: 'put', headers: { a: 'b' } }))).toBe(404);
  expect(server.requests).toMatchObject([{ method: 'PUT', headers: { a: 'b' }, body: 'sent' }]);
  expect(await text(exports.recall())).toBe('gone');
  expect(JSON.parse(await text(exports.fetch_headers({ url: server.url })))['x-a']).toBe('1, 2');
  expect((await failsWith('import_failed', exports.fetch({ url: other.url }))).message).toMatch(/allowHttp/);
  for (const bad of ['{', null, { url: server.url, headers: { a: 1 } }])
    await failsWith('import_failed', exports.fetch(bad));
  await failsWith('import_failed', (await startPlugin()).exports.fetch({ url: other.url }));
  expect(other.connections).toBe(0);
});

test.each(['aborted', 'stopped', 'timeout'])(
  'a request is closed when its call ends with %s',
  async (code) => {
    const arrived = deferred();
    const server = await loopbackServer((_, response) =>
      arrived.resolve({ closed: once(response, 'close') }),
    );
    const actor = await startPlugin({ allowHttp: [server.host] });
    const controller = new AbortController();
    const options = code === 'timeout' ? { timeoutMs: 1500 } : { signal: controller.signal };
    const failing = failsWith(code, actor.call('fetch', [{ url: server.url }], options));
    const { closed } = await arrived.promise;
    if (code === 'aborted') controller.abort();
    if (code === 'stopped') await actor.stop();
    await Promise.all([failing, closed]);
  },
);

test('a replay makes no request and asks no handler, and allowHttp is not stored', async () => {
  const server = await loopbackServer();
  let asked = 0;
  const onImport = (state, { args }) => ({ results: [`${args[0]} ${++asked}`], state: state + 1 });
  const rig = await restartable({ abrupt: true, builtins, onImport, allowHttp: [server.host] });
  await (await rig.system.spawn('web', PLUGIN)).exports.fetch({ url: server.url });
  await (await rig.system.spawn('host', PLUGIN, { state: 0 })).exports.keep_answer('answer');
  const system = await rig.reopen({ allowHttp: undefined }, async () =>
    expect(await journalLength(rig.store)).toBeGreaterThanOrEqual(2),
  );
  expect(await text(system.actor('web').exports.recall())).toBe('ok');
  const { results, state } = await system.actor('host').call('recall');
  expect([await text(results[0]), state]).toEqual(['answer 1', 1]);
  await failsWith('import_failed', system.actor('web').exports.fetch({ url: server.url }));
  await failsWith('invalid_options', system.spawn('wider', PLUGIN, { allowHttp: [server.host] }));
  expect([server.requests.length, asked]).toEqual([1, 1]);
});

test('durable plug-ins keep their own configuration and variables, and an error rolls back', async () => {
  const rig = await restartable({ maxAwake: 1, snapshotEvery: 2 });
  const names = ['ada', 'bob', 'none'];
  for (const name of names) {
    const config = name === 'none' ? undefined : { greeting: name };
    const { exports } = await rig.system.spawn(name, PLUGIN, { builtins, config });
    await exports.keep({ name });
    await failsWith('guest_error', exports.keep_and_fail('lost'));
  }
  const read = ({ exports }) =>
    Promise.all([exports.initial(), exports.setting('greeting'), exports.recall()].map(text));
  const system = await rig.reopen();
  expect(await Promise.all(names.map((name) => read(system.actor(name))))).toEqual([
    ['a', 'ada', '{"name":"ada"}'],
    ['b', 'bob', '{"name":"bob"}'],
    ['-', '', '{"name":"none"}'],
  ]);
  const copy = await (await openForTest()).import('copy', await system.export('ada'));
  expect(await read(copy)).toEqual(['a', 'ada', '{"name":"ada"}']);
});

test('the service detects a plug-in when asked to, and takes its configuration but no hosts', async () => {
  const { ask, client } = await serveForTest();
  const put = (path) => ask('PUT', path, readFileSync(PLUGIN), { 'content-type': 'application/wasm' });
  expect((await put('/actors/a?builtins=detect&config=greeting=a=b')).status).toBe(201);
  expect(await text(client.actor('a').exports.setting('greeting'))).toBe('a=b');
  await failsWith('guest_error', client.actor('a').exports.status());
  expect((await put('/actors/b?builtins=detect&allowHttp=127.0.0.1:1')).status).toBe(400);
});

test('the command line names the built-in, and grants hosts', async () => {
  const server = await loopbackServer();
  const request = JSON.stringify({ url: server.url });
  const config = ['--config', 'body=sent'];
  expect((await cli('inspect', PLUGIN)).stdout).toMatch(/needs builtins wasi,extism\n\nimports \(2\)/);
  const ran = await cli('run', PLUGIN, '--allow-http', server.host, ...config, '--invoke', 'fetch', request);
  expect(ran).toMatchObject({ code: 0, stderr: '' });
  const url = await spawnServer(scratchFolder(), '--allow-http', server.host).url;
  expect(await cli('install', 'p', PLUGIN, '--url', url, ...config)).toMatchObject({ code: 0 });
  expect(await cli('call', 'p', 'fetch', request, '--url', url)).toMatchObject({ code: 0, stderr: '' });
  expect(server.requests).toMatchObject([{ body: 'sent' }, { body: 'sent' }]);
});

test('an instance of a class is sent as it was when the call was made', async () => {
  class Order {
    #count = 1;
    raise = () => this.#count++;
    toJSON() {
      return { count: this.#count };
    }
  }
  class Point {
    x = 1;
  }
  const system = await openForTest();
  await system.spawn('plugin', PLUGIN, { builtins });
  const [order, point, date] = [new Order(), new Point(), new Date(0)];
  const expected = JSON.stringify({ order, point, date });
  const echoed = system.actor('plugin').exports.echo({ order, point, date });
  order.raise();
  point.x++;
  date.setTime(5);
  expect(await text(echoed)).toBe(expected);
});
