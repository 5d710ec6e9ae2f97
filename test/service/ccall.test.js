import { readFileSync } from 'node:fs';
import { pack, unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { ECHO, refused, serveForTest } from './support.js';

async function withActor(source, query = '') {
  const service = await serveForTest();
  expect((await service.ask('PUT', `/actors/a${query}`, source)).status).toBe(201);
  const call = (name, body, headers) => service.ask('POST', `/actors/a/call/${name}`, body, headers);
  return { ...service, call };
}

const PLUGIN = readFileSync('fixtures/plugin.wasm');
const as = (type, arg) => ({ params: [type], returns: type, args: [arg], free: true });

test('a body with params and returns is a ccall, for text, JSON and bytes', async () => {
  const { call } = await withActor(PLUGIN);
  const resultOf = async (...given) => (await call(...given)).json.results;
  expect(await resultOf('upper', as('utf8', 'nan'))).toEqual(['NAN']);
  expect(await resultOf('upper', as('utf8', '5'))).toEqual(['5']);
  expect(await resultOf('upper', as('json', { a: ['b', '1'] }))).toEqual([{ A: ['B', '1'] }]);
  expect(await resultOf('reverse', as('bytes', [1, 0, 255]))).toEqual([{ base64: '/wAB' }]);
  expect(await resultOf('reverse', as('bytes', { base64: 'aWg=' }))).toEqual([
    { base64: 'aGk=', text: 'hi' },
  ]);
  expect(await resultOf('upper', { params: ['utf8'], args: ['x'] })).toEqual([]);
  const packed = await call('reverse', pack(as('bytes', Buffer.of(1, 2))), {
    'content-type': 'application/msgpack',
  });
  expect(unpack(packed.bytes)).toEqual({ results: [Buffer.of(2, 1)] });
});

test('numbers and booleans in a ccall are written as in any call', async () => {
  const { call } = await withActor(ECHO);
  const number = (arg) => ({ params: ['number'], returns: 'number', args: [arg] });
  expect((await call('i64', number('9007199254740993'))).json).toEqual({ results: ['9007199254740993'] });
  expect((await call('f64', number('NaN'))).json).toEqual({ results: ['NaN'] });
  expect((await call('i32', { params: ['boolean'], returns: 'boolean', args: [true] })).text).toBe(
    '{"results":[true]}',
  );
});

test('a key means the same ccall over HTTP and in code', async () => {
  const { call, system } = await withActor(PLUGIN);
  const headers = { 'idempotency-key': 'k' };
  expect((await call('reverse', as('bytes', { base64: 'AQI=' }), headers)).status).toBe(200);
  const again = system
    .actor('a')
    .ccall('reverse', 'bytes', ['bytes'], [Uint8Array.of(1, 2)], { key: 'k', free: true });
  expect([...(await again)]).toEqual([2, 1]);
  await refused(400, 'invalid_args', call('reverse', as('bytes', { base64: 'AQM=' }), headers));
});

test('a wrong ccall is refused with its cause', async () => {
  const { call } = await withActor(PLUGIN);
  for (const [body, cause] of [
    [{ ...as('utf8', 'x'), params: 'utf8' }, '"params" is "utf8"'],
    [{ ...as('utf8', 'x'), params: ['text'] }, 'has the type "text"'],
    [{ ...as('utf8', 'x'), returns: 'text' }, 'the return type must be'],
    [{ ...as('utf8', 'x'), free: 1 }, '"free" is 1'],
    [as('utf8', 5), 'must be a string'],
    [as('bytes', { base64: '*' }), 'is not base64'],
  ])
    expect((await refused(400, 'invalid_args', call('upper', body))).json.error.message).toContain(cause);
});

test('the OpenAPI document has the fields of a ccall, the raw form and uploads of source code', async () => {
  const { ask } = await serveForTest();
  const { paths } = (await ask('GET', '/openapi.json')).json;
  const { content } = paths['/actors/{name}/call/{function}'].post.requestBody;
  expect(content['application/json'].schema.properties.params.items.enum).toContain('as-string');
  expect(content['application/octet-stream']).toEqual({});
  expect(paths['/actors/{name}'].put.requestBody.content).toHaveProperty('text/typescript');
});
