import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { serve } from 'wasm-actors/service';
import { failsWith } from '../../support.js';
import { scratchFolder } from '../../system/support.js';
import { app, serveHandler, take, until } from '../apps.js';
import { ACCOUNT, metric, serveForTest } from '../support.js';
import { DELETE, dial, EVENT, GET, install, POST, PUT, request } from './tool.js';

const OUTSIDE = 0xfffffffd;
const notLinux = !existsSync('/proc/net/tcp');
const failure = (text) => ({
  status: 160,
  tag: '',
  attributes: { 'error message': expect.stringContaining(text) },
});

test('install, query, request and uninstall', async () => {
  const { linkPort, system } = await serveForTest({ linkPort: 0 });
  const { ask } = await dial(linkPort);
  expect((await ask(install('name=a%20', app('request-handler')))).hex).toBe(
    '123400030000001001410000000000070000000000000000',
  );
  expect((await ask(install('name=b&type=wasm&heap=9&timers=3&wd=5000', app('timer')))).status).toBe(65);
  expect((await system.actor('b').describe()).limits).toMatchObject({
    heapBytes: 256,
    timers: 3,
    timeoutMs: 5000,
  });
  expect(await ask(request(GET, '/applet'))).toMatchObject({
    status: 69,
    receiver: OUTSIDE,
    tag: 'Applets Info',
    attributes: { num: 2, applet1: 'b', heap1: 256, applet2: 'a%20', heap2: 8192 },
  });
  expect((await ask(request(GET, '/applet?name=b'))).attributes).toEqual({ name: 'b', heap: 256 });
  expect(await ask(request(POST, '/app/a%20/total', { mid: 0xfedcba98 }))).toMatchObject({
    status: 68,
    mid: 0xfedcba98,
    receiver: OUTSIDE,
    attributes: { total: 1 },
  });
  expect((await ask(request(DELETE, '/applet?name=a%20'))).status).toBe(66);
  expect(await ask(request(GET, '/total'))).toMatchObject({
    ...failure('No app has registered'),
    status: 132,
  });
});

test('what is not an app is out of its reach, and every mistake is answered', async () => {
  const { linkPort, system } = await serveHandler({ linkPort: 0 });
  await system.spawn('plain', ACCOUNT);
  const { ask } = await dial(linkPort);
  for (const [bytes, why] of [
    [request(GET, '/applet?name=plain'), 'no app named'],
    [request(DELETE, '/applet?name=plain'), 'no app named'],
    [install('name=plain', app('timer')), 'already'],
    [install('name=x', Buffer.from('\0asm\x01\0\0\0')), 'not an app'],
    [install('name=x', Buffer.from('(module)')), 'not a WebAssembly binary'],
    [install('name=x&type=jeff', app('timer')), 'type'],
    [install('name=x&heap=-1', app('timer')), 'heap'],
    [install('name=', app('timer')), 'name'],
    [request(POST, '/applet?name=handler'), 'takes GET'],
    [request(GET, '/event/x'), 'takes PUT'],
    [request(5, '/total'), 'no action 5'],
  ])
    expect(await ask(bytes)).toMatchObject({ ...failure(why), mid: 7 });
  expect((await ask(request(GET, '/app/plain/x'))).status).toBe(132);
  expect((await ask(request(GET, '/applet'))).attributes).toMatchObject({ num: 1, applet1: 'handler' });
  expect((await system.list()).map(({ name }) => name)).toEqual(['handler', 'plain']);
});

test('events go to the connection that subscribes, until it unsubscribes or ends', async () => {
  const service = await serveForTest({ linkPort: 0 });
  const { ask, next, socket } = await dial(service.linkPort);
  for (let twice = 0; twice < 2; twice++)
    expect((await ask(request(PUT, '/event/alert/overheat'))).status).toBe(69);
  await service.system.spawn('p', app('publisher'));
  expect(await next()).toMatchObject({
    action: EVENT,
    url: 'alert/overheat',
    sender: 1,
    attributes: { count: 1 },
  });
  expect((await next()).attributes.count).toBe(2);
  socket.write(request(DELETE, '/event/alert/overheat'));
  await until(async () => expect(await metric(service, 'wasm_actors_subscribers')).toBe(0));

  const other = await dial(service.linkPort);
  for (let i = 0; i < 16; i++) expect((await other.ask(request(PUT, `/event/${i}`))).status).toBe(69);
  expect(await other.ask(request(PUT, '/event/more'))).toMatchObject(failure('16 topics'));
  const events = await service.system.subscribe('up');
  other.socket.end(request(EVENT, 'up', { format: 98, payload: Buffer.of(5) }));
  expect(await take(events, 1)).toMatchObject([{ bytes: Uint8Array.of(5) }]);
  await until(async () => expect(await metric(service, 'wasm_actors_subscribers')).toBe(0));
});

test('/applets tells of each app that comes or goes by any way, and of nothing else', async () => {
  const { linkPort, system } = await serveForTest({ linkPort: 0 });
  const { ask, next, frames } = await dial(linkPort);
  const event = { url: '/applets', format: 0, payload: Buffer.alloc(0) };
  await ask(request(PUT, '/event//applets'));
  await system.spawn('plain', ACCOUNT);
  await system.publish('/applets');
  expect([await ask(install('name=a', app('request-handler'))), await next()]).toMatchObject([
    event,
    { status: 65 },
  ]);
  await system.remove('a');
  expect(await next()).toMatchObject(event);
  expect([(await ask(request(GET, '/applet'))).status, frames]).toEqual([69, []]);
});

test.skipIf(notLinux)('a reader that is kept from reading loses no frame (needs Linux)', async () => {
  const service = await serveForTest({ linkPort: 0 });
  // Prints the length of each read, and sleeps through several gaps after it.
  const script = `
    const socket = require('node:net').connect(${service.linkPort}, '127.0.0.1');
    socket.write(Buffer.from('${request(PUT, '/event/t').toString('hex')}', 'hex'));
    let total = 0;
    socket.on('data', ({ length }) => {
      console.log(length);
      if ((total += length) === 24 + 4 * 28) socket.destroy();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
    });`;
  const reading = promisify(execFile)(process.execPath, ['-e', script], { timeout: 40_000 });
  await until(async () => expect(await metric(service, 'wasm_actors_subscribers')).toBe(1));
  for (let i = 0; i < 4; i++) await service.system.publish('t');
  expect((await reading).stdout).toBe('24\n28\n28\n28\n28\n');
});

test('a flood is dropped and counted, and a response still gets through', async () => {
  const service = await serveForTest({ linkPort: 0 });
  const { ask, socket, frames } = await dial(service.linkPort);
  await ask(request(PUT, '/event/t'));
  await Promise.all(Array.from({ length: 1500 }, () => service.system.publish('t')));
  expect(await metric(service, 'wasm_actors_dropped_events_total')).toBeGreaterThan(400);
  socket.write(request(GET, '/applet'));
  await until(() => expect(frames.findIndex(({ status }) => status === 69)).toBeGreaterThanOrEqual(0));
  expect(frames.length).toBeLessThan(500);
});

test('it is off by default, ends with the service, and a port in use fails the start', async () => {
  expect((await serveForTest()).linkPort).toBeUndefined();
  const { linkPort, close } = await serveForTest({ linkPort: 0 });
  const store = scratchFolder();
  const { message } = await failsWith('unavailable', serve({ store, port: 0, linkPort, log: false }));
  expect(message).toContain(`port ${linkPort}: the port is in use`);
  const { closed, ask } = await dial(linkPort);
  await ask(request(PUT, '/event/t'));
  await close();
  await closed;
  await serveForTest({ store, linkPort });
});

test.skipIf(notLinux)('it listens on 127.0.0.1 whatever bind says (needs Linux)', async () => {
  const { port, linkPort } = await serveForTest({ linkPort: 0, bind: '127.0.0.2' });
  const table = readFileSync('/proc/net/tcp', 'latin1');
  const listening = (address, number) =>
    `${address}:${number.toString(16).toUpperCase().padStart(4, '0')} 00000000:0000 0A`;
  expect(table).toContain(listening('0200007F', port));
  expect(table).toContain(listening('0100007F', linkPort));
});

test('connections past the limit are closed', async () => {
  const { linkPort } = await serveForTest({ linkPort: 0 });
  const held = [];
  for (let i = 0; i < 64; i++) held.push(await dial(linkPort));
  await (await dial(linkPort)).closed;
  expect((await held[63].ask(request(GET, '/applet'))).status).toBe(69);
});
