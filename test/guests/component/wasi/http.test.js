import { expect, test } from 'vitest';
import { loopbackServer } from '../../../http-server.js';
import { restartable } from '../../../system/support.js';
import { GUEST, HttpError, OK, post, startGuest } from './support.js';

test('a guest reaches the listed hosts only, and gets redirects as they are', async () => {
  const other = await loopbackServer();
  const server = await loopbackServer((request, response) => {
    if (request.url === '/drop') response.destroy();
    else response.writeHead(307, { location: other.url }).end('moved');
  });
  const { exports } = await startGuest({ allowHttp: [server.host] });
  expect(await post(exports, server.host, '/a?b', 'sent')).toBe(307);
  expect([await exports.read(9n), await exports.read(9n)]).toEqual(['moved', '<closed>']);
  expect(server.requests).toMatchObject([
    { method: 'POST', url: '/a?b', headers: { 'x-guest': 'yes' }, body: 'sent' },
  ]);
  expect(await post(exports, server.host, '/drop')).toBe(-HttpError.connectionTerminated);
  expect(await post(exports, other.host)).toBe(-HttpError.denied);
  expect(await post((await startGuest()).exports, other.host)).toBe(-HttpError.denied);
  expect(await exports.request(server.host, `@${other.host}/`)).toBe(HttpError.uriInvalid);
  expect(await exports.request(`${other.host}/`, '/')).toBe(HttpError.uriInvalid);
  expect(other.connections).toBe(0);
});

test('waiting for the response to an unfinished request fails, and sends nothing', async () => {
  const server = await loopbackServer();
  const { exports } = await startGuest({ allowHttp: [server.host] });
  expect(await exports.request(server.host, '/')).toBe(OK);
  await exports.write('half');
  expect(await exports.awaitResponse()).toBe(-HttpError.internal);
  await exports.finishRequest();
  expect(server.connections).toBe(0);
});

test('a replay makes no request', async () => {
  const server = await loopbackServer();
  const rig = await restartable({ abrupt: true, allowHttp: [server.host] });
  expect(await post((await rig.system.spawn('web', GUEST)).exports, server.host)).toBe(200);
  const system = await rig.reopen({ allowHttp: undefined });
  expect(await system.actor('web').exports.read(9n)).toBe('ok');
  expect(server.requests).toHaveLength(1);
});
