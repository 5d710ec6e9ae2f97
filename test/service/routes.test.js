import { pack, unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { start } from 'wasm-actors';
import { z } from 'zod';
import { ACCOUNT, ECHO, metric, refused, serveForTest } from './support.js';

const MSGPACK = { 'content-type': 'application/msgpack' };

async function withActor(source, options) {
  const service = await serveForTest(options);
  expect((await service.ask('PUT', '/actors/a', source)).status).toBe(201);
  const call = (name, body, headers) => service.ask('POST', `/actors/a/call/${name}`, body, headers);
  return { ...service, call };
}

test('an actor is made, described, called and removed', async () => {
  const { ask } = await serveForTest();
  const path = `/actors/${encodeURIComponent('cart/7 ü?%')}`;
  const made = await ask('PUT', path, ACCOUNT);
  expect(made).toMatchObject({ status: 201, headers: { location: path }, json: { name: 'cart/7 ü?%' } });
  await refused(409, 'already_exists', ask('PUT', path, ACCOUNT));
  expect((await ask('POST', `${path}/call/add`, { args: [3] })).text).toBe('{"results":[3]}');
  expect((await ask('POST', `${path}/call/total`)).json).toEqual({ results: [3] });
  expect((await ask('GET', path)).json).toEqual(made.json);
  expect(await ask('DELETE', path)).toMatchObject({ status: 204, text: '' });
  await refused(404, 'not_found', ask('GET', path));
  await refused(404, 'not_found', ask('DELETE', path));
});

test.each(['application/wasm', 'application/json', 'application/x-www-form-urlencoded', 'no type'])(
  'a module is taken as %s',
  async (type) => {
    const { ask } = await serveForTest();
    const binary = Buffer.from('0061736d01000000', 'hex');
    expect((await ask('PUT', '/actors/a', binary, { 'content-type': type })).status).toBe(201);
  },
);

test('the query gives the options of a spawn, within the limits of the server', async () => {
  const { ask, system } = await serveForTest({ limits: { timeoutMs: 5000 } });
  const query =
    'timeoutMs=9000&fuel=900&memoryBytes=65536&args=a&args=b&env=A=1=2&state={"n":1}&builtins=none';
  const { json } = await ask('PUT', `/actors/a?${encodeURI(query)}`, ACCOUNT);
  expect(json.limits).toEqual({ timeoutMs: 5000, fuel: 900, memoryBytes: 65536, mailbox: 10_000 });
  expect(await system.actor('a').getState()).toEqual({ n: 1 });
  expect(Number((await ask('POST', '/actors/a/call/total')).headers['fuel-used'])).toBeGreaterThan(0);
  await refused(422, 'out_of_fuel', ask('POST', '/actors/a/call/addAndSpin', { args: [1] }));
  await refused(422, 'link_failed', ask('PUT', '/actors/b?strict=true', ACCOUNT));
  for (const bad of ['fuel=', 'fuel=-1', 'fuel=1&fuel=2', 'env=A', 'state=%7B', 'builtins=x', 'preopens=/'])
    await refused(400, 'invalid_options', ask('PUT', `/actors/b?${bad}`, ACCOUNT));
});

test('the list comes in pages', async () => {
  const { ask, system } = await serveForTest();
  for (const name of ['d', 'b', 'a', 'c']) await system.spawn(name, ECHO);
  const page = async (query) => {
    const { actors, next } = (await ask('GET', `/actors?${query}`)).json;
    return [actors.map(({ name }) => name).join(''), next];
  };
  expect(await page('')).toEqual(['abcd', undefined]);
  expect(await page('limit=2')).toEqual(['ab', 'b']);
  expect(await page('limit=2&after=b')).toEqual(['cd', undefined]);
  await refused(400, 'invalid_options', ask('GET', '/actors?limit=1001'));
});

test('JSON spells every value, in both directions', async () => {
  const { call } = await withActor(ECHO);
  for (const [name, given, back = given] of [
    ['i32', '4294967295', '-1'],
    ['i64', '"-9223372036854775808"'],
    ['i64', '"9007199254740993"'],
    ['i64', '5', '"5"'],
    ...['-0', '1.5e+300', '"NaN"', '"Infinity"', '"-Infinity"'].map((text) => ['f64', text]),
  ])
    expect((await call(name, `{"args":[${given}]}`)).text).toBe(`{"results":[${back}]}`);
  expect((await call(encodeURIComponent('a/b ü'))).json).toEqual({ results: [1, '2'] });
  for (const [name, given] of [
    ...['"5"', '1.5', 'null', 'true', '[1]', '1,2', ''].map((text) => ['i32', text]),
    ...['9007199254740993', '"18446744073709551616"', '""', '"1.0"'].map((text) => ['i64', text]),
  ])
    await refused(400, 'invalid_args', call(name, `{"args":[${given}]}`));
  for (const body of ['{', '[1]', 'null', '{"args":1}', '{"arg":[1]}', '{"__proto__":{"args":[1]}}'])
    await refused(400, 'invalid_args', call('i32', body));
});

test('MessagePack is answered in kind, or as Accept asks', async () => {
  const { call } = await withActor(ECHO);
  const packed = async (name, body) => unpack((await call(name, body, MSGPACK)).bytes);
  expect(await packed('i64', pack({ args: [2n ** 62n] }))).toEqual({ results: [2n ** 62n] });
  expect(await packed('i32', pack({ args: [7n] }))).toEqual({ results: [7] });
  expect((await packed('i32', Buffer.of(0x92))).error.code).toBe('invalid_args');
  const zero = await call('f64', '{"args":[-0]}', { accept: 'application/msgpack' });
  expect(unpack(zero.bytes)).toEqual({ results: [-0] });
  const asJson = await call('i32', pack({ args: [7] }), { ...MSGPACK, accept: 'application/json' });
  expect(asJson.json).toEqual({ results: [7] });
});

test('an Idempotency-Key is the same key as in code', async () => {
  const { call, system } = await withActor(ACCOUNT);
  const headers = { 'idempotency-key': Buffer.from('order-ü').toString('latin1') };
  const add = (amount) => call('add', Buffer.from(`{"args":[${amount}]}`), headers);
  expect([(await add(3)).json, (await add(3)).json]).toEqual([{ results: [3] }, { results: [3] }]);
  expect((await system.actor('a').call('add', [3], { key: 'order-ü' })).results).toEqual([3]);
  await refused(400, 'invalid_args', add(4));
  await refused(400, 'invalid_options', call('add', { args: [1] }, { 'idempotency-key': 'k'.repeat(201) }));
});

test('each failure has its status, and leaves no trace', async () => {
  const service = await withActor(ACCOUNT, { onImport: () => Promise.reject(new Error('No')) });
  const { ask, call } = service;
  await refused(422, 'wasm_trap', call('addAndTrap', { args: [1] }));
  await refused(504, 'timeout', call('addAndSpin', { args: [1], timeoutMs: 20 }));
  await refused(502, 'import_failed', call('addAsked', { args: [1] }));
  await refused(404, 'function_not_found', call('nothing'));
  await refused(404, 'not_found', ask('POST', '/actors/b/call/total'));
  await refused(400, 'invalid_wasm', ask('PUT', '/actors/b', ''));
  await refused(404, 'not_found', ask('POST', '/nowhere', '{'));
  await refused(400, 'invalid_args', ask('GET', '/actors/%E0%A4%A'));
  expect((await refused(405, 'invalid_args', ask('POST', '/actors/a'))).headers.allow).toBe(
    'GET, PUT, DELETE',
  );
  expect((await call('total')).json).toEqual({ results: [0] });
  expect(await metric(service, 'wasm_actors_calls_total{outcome="wasm_trap"}')).toBe(1);
  expect(await metric(service, 'wasm_actors_calls_total{outcome="ok"}')).toBe(1);
  expect(await metric(service, 'wasm_actors_call_seconds_count')).toBe(6);
  expect(await metric(service, 'wasm_actors_pending_operations')).toBe(0);
});

test('a snapshot is a plain one, and is restored', async () => {
  const { ask, call } = await withActor(ACCOUNT);
  await call('add', { args: [5] });
  const { bytes } = await ask('GET', '/actors/a/snapshot');
  const local = await start(ACCOUNT, { snapshot: bytes });
  expect(await local.exports.total().finally(() => local.stop())).toBe(5);
  await call('add', { args: [5] });
  await refused(400, 'invalid_snapshot', ask('PUT', '/actors/a/snapshot', bytes.subarray(0, -1)));
  await refused(404, 'not_found', ask('PUT', '/actors/b/snapshot', bytes));
  expect((await ask('PUT', '/actors/a/snapshot', bytes)).status).toBe(204);
  expect((await call('total')).json).toEqual({ results: [5] });
});

test.each(['archive', 'snapshot'])(
  'an archive that is put as %s moves an actor with its keys',
  async (as) => {
    const [from, to] = [await withActor(ACCOUNT), await serveForTest({ limits: { timeoutMs: 4000 } })];
    const key = { 'idempotency-key': 'first' };
    await from.call('add', { args: [5] }, key);
    const { bytes } = await from.ask('GET', '/actors/a/archive');
    expect(await to.ask('PUT', `/actors/b/${as}`, bytes)).toMatchObject({
      status: 201,
      json: { limits: { timeoutMs: 4000 } },
    });
    expect((await to.ask('POST', '/actors/b/call/add', { args: [5] }, key)).json).toEqual({ results: [5] });
    await refused(409, 'already_exists', to.ask('PUT', `/actors/b/${as}`, bytes));
  },
);

test('memory is read and written, whole or in part', async () => {
  const { ask, call } = await withActor(ACCOUNT);
  const read = async (query) => (await ask('GET', `/actors/a/memory?${query}`)).bytes;
  expect((await ask('PUT', '/actors/a/memory', Buffer.alloc(2 * 65536, 1))).status).toBe(204);
  expect((await ask('PUT', '/actors/a/memory?offset=1', Buffer.of(2, 0, 0))).status).toBe(204);
  expect((await call('total')).json).toEqual({ results: [0x201] });
  expect((await read('')).length).toBe(2 * 65536);
  expect([...(await read('offset=1&length=4'))]).toEqual([2, 0, 0, 1]);
  expect([...(await read('length=2'))]).toEqual([1, 2]);
  expect([...(await read('offset=131070'))]).toEqual([1, 1]);
  await refused(400, 'out_of_bounds', ask('GET', '/actors/a/memory?offset=131073'));
  await refused(400, 'out_of_bounds', ask('PUT', '/actors/a/memory?offset=131071', 'ab'));
});

test('the API description tells what the routes really answer', async () => {
  const { ask } = await withActor(ACCOUNT);
  const { paths } = (await ask('GET', '/openapi.json')).json;
  const fetched = async (what) => (await ask('GET', `/actors/a/${what}`)).bytes;
  const examples = [
    ['GET', '/healthz'],
    ['GET', '/metrics'],
    ['GET', '/openapi.json'],
    ['GET', '/actors'],
    ['PUT', '/actors/{name}', 'b', ECHO],
    ['GET', '/actors/{name}'],
    ['DELETE', '/actors/{name}', 'b'],
    ['POST', '/actors/{name}/call/{function}', 'a', { args: [1] }],
    ...['snapshot', 'archive', 'memory'].map((what) => ['GET', `/actors/{name}/${what}`]),
    ['PUT', '/actors/{name}/snapshot', 'a', await fetched('snapshot')],
    ['PUT', '/actors/{name}/memory', 'a', await fetched('memory')],
    ['PUT', '/actors/{name}/archive', 'c', await fetched('archive')],
  ];
  for (const [method, path, name = 'a', body] of examples) {
    const url = path.replace('{name}', name).replace('{function}', 'add');
    const { status, headers, json } = await ask(method, url, body);
    const { responses, requestBody } = paths[path][method.toLowerCase()];
    expect(requestBody !== undefined, path).toBe(body !== undefined);
    expect(Object.keys(responses), path).toContain(String(status));
    const { content = {} } = responses[status];
    expect(Object.keys(content)[0], path).toBe(headers['content-type']?.split(';')[0]);
    if (json) z.fromJSONSchema(content['application/json'].schema).parse(json);
  }
  // Whatever else is described is there too, and names all its parameters.
  for (const [path, operations] of Object.entries(paths)) {
    const { status, headers } = await ask('PATCH', path.replace(/\{\w+\}/g, 'x'));
    const methods = Object.keys(operations).map((method) => method.toUpperCase());
    expect([status, headers.allow?.split(', ')], path).toEqual([405, expect.arrayContaining(methods)]);
    for (const { parameters } of Object.values(operations)) {
      const named = parameters.filter((each) => each.in === 'path').map(({ name }) => `{${name}}`);
      expect(named).toEqual(path.match(/\{\w+\}/g) ?? []);
    }
  }
});
