import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { deferred, failsWith } from '../support.js';
import { lacksSocat, tcpPeer, uartPeer, udpPeer } from './peers.js';
import { range, stage, until } from './puppet.js';

const send = (app, text, handle = 1) => app.send_on_connection(handle, Buffer.from(text));
const echo = (app, { id, text }) => text !== null && send(app, text, id);
const texts = (messages) => messages.map(({ text }) => text);
const hearsClosed = (puppet) => until(async () => expect(texts(await puppet.heard('data'))).toContain(null));

async function connected(kind, peer, script, options) {
  const rig = await stage({ allowConnect: [peer.allow], ...options });
  const puppet = await rig.install('app', script);
  const settings = kind === 'UDP' ? { 'bind port': 0 } : peer.settings;
  expect(await puppet.does((app) => app.open_connection(kind, settings)), JSON.stringify(rig.errors)).toBe(1);
  return { rig, puppet, peer };
}

test('without allowConnect nothing opens, and the host hears why', async () => {
  const [allowed, denied] = [await tcpPeer(), await tcpPeer()];
  const rig = await stage();
  const puppet = await rig.install('app');
  const open = (kind, settings) => puppet.does((app) => app.open_connection(kind, settings));
  expect(await open('TCP', allowed.settings)).toBe(-1);
  expect(await open('UDP', { 'bind port': 0 })).toBe(-1);
  await rig.reopen({ allowConnect: [allowed.allow] });
  expect(await open('TCP', denied.settings)).toBe(-1);
  expect(await open('UART', { device: `${rig.store}/tty`, baudrate: 9600 })).toBe(-1);
  expect(rig.errors.map(({ message }) => message)).toEqual(
    range(4).map(() => expect.stringMatching(/allowConnect/)),
  );
  for (const settings of [{}, Uint8Array.of(1), { ...allowed.settings, port: `${allowed.settings.port}` }])
    expect(await open('TCP', settings)).toBe(-1);
  expect([await open('tcp', allowed.settings), await open('UDP', {})]).toEqual([-1, -1]);
  expect([allowed.clients, denied.clients]).toEqual([[], []]);
});

describe('TCP', () => {
  test('bytes pass both ways in pieces of 256, also to a hibernating app, until the peer closes', async () => {
    const { puppet, peer } = await connected('TCP', await tcpPeer(), { data: echo }, { idleMs: 0 });
    const [client, text] = [await peer.client(), range(500).join()];
    await puppet.sleeps();
    client.socket.end(text);
    await until(() => expect(client).toMatchObject({ text, ended: true }));
    const pieces = texts(await puppet.heard('data'));
    expect([pieces.pop(), Math.max(...pieces.map(({ length }) => length))]).toEqual([null, 256]);
    expect(await puppet.does((app) => send(app, 'late'))).toBe(-1);
  });

  test('a reset is a close, and a refusal is -1', async () => {
    const { puppet, peer } = await connected('TCP', await tcpPeer());
    const closing = peer.server.close.bind(peer.server);
    (await peer.client()).socket.resetAndDestroy();
    await hearsClosed(puppet);
    await new Promise(closing);
    expect(await puppet.does((app) => app.open_connection('TCP', peer.settings))).toBe(-1);
  });

  test('what is sent just before closing arrives, and no callback follows', async () => {
    const { puppet, peer } = await connected('TCP', await tcpPeer());
    await puppet.does((app) => send(app, 'bye').then(() => app.close_connection(1)));
    await until(() => expect(peer.clients[0]).toMatchObject({ text: 'bye', ended: true }));
    await puppet.passes(10);
    expect(puppet.tried('data')).toEqual([]);
  });

  test('a callback that fails sends nothing, closes nothing, and keeps nothing open', async () => {
    const { puppet, peer } = await connected('TCP', await tcpPeer());
    const failing = puppet.does(async (app) => {
      await send(app, 'never');
      await app.close_connection(1);
      await send(app, 'never', await app.open_connection('TCP', peer.settings));
      app.trap();
    });
    await failsWith('wasm_trap', failing);
    expect(await puppet.does((app) => send(app, 'ok'))).toBe(2);
    const expected = [
      { text: 'ok', ended: false },
      { text: '', ended: true },
    ];
    await until(() => expect(peer.clients).toMatchObject(expected));
  });

  test('data and a close that the app fails on are skipped', async () => {
    const data = (app, { text }) => text !== 'good' && app.trap();
    const { rig, puppet, peer } = await connected('TCP', await tcpPeer(), { data });
    const client = await peer.client();
    client.socket.write('bad');
    await until(() => expect(rig.errors).toHaveLength(1));
    client.socket.end('good');
    await until(() => expect(client.ended).toBe(true));
    expect(texts(puppet.tried('data'))).toEqual(['bad', 'good', null]);
    expect((await puppet.actor().getState()).connections).toEqual([]);
  });

  test("an app has 20 connections with 1 MiB waiting on each, and none of another's", async () => {
    const { rig, puppet, peer } = await connected('TCP', await tcpPeer());
    const thief = await rig.install('thief');
    expect(await thief.does((app) => app.close_connection(1).then(() => send(app, 'stolen')))).toBe(-1);
    const results = await puppet.does(async (app) => {
      const all = [];
      for (const _ of range(20)) all.push(await app.open_connection('TCP', peer.settings));
      for (const _ of range(5)) all.push(await send(app, 'x'.repeat(2 ** 18)));
      return [...all.slice(18), await app.config_connection(1, peer.settings)];
    });
    expect(results).toEqual([20, -1, ...range(4).map(() => 2 ** 18), -1, 0]);
    await until(() => expect(peer.clients[0].text.length).toBe(2 ** 20));
  });

  test.each([
    ['a restart', (rig) => rig.reopen()],
    ['a restore', async (_, actor) => actor.restore(await actor.snapshot())],
  ])('after %s, the socket is closed and the app is told once', async (_, upset) => {
    const { rig, puppet, peer } = await connected('TCP', await tcpPeer());
    await upset(rig, puppet.actor());
    await until(() => expect(peer.clients[0].ended).toBe(true));
    await hearsClosed(puppet);
    await rig.reopen();
    expect(await puppet.does((app) => app.open_connection('TCP', peer.settings))).toBe(2);
    expect(texts(puppet.tried('data'))).toEqual([null]);
  });

  test('uninstalling closes the socket, after what on_destroy sends', async () => {
    const { rig, peer } = await connected('TCP', await tcpPeer(), { destroy: (app) => send(app, 'bye') });
    await rig.system.remove('app');
    await until(() => expect(peer.clients[0]).toMatchObject({ text: 'bye', ended: true }));
  });

  test('what a peer says at once reaches an app that connects in on_init, after that has ended', async () => {
    const [peer, gate] = [await tcpPeer(), deferred()];
    const { install } = await stage({ allowConnect: [peer.allow] });
    const init = (app) => app.open_connection('TCP', peer.settings).then(() => gate.promise);
    const installing = install('app', { init });
    (await peer.client()).socket.write('welcome', gate.resolve);
    expect(texts(await (await installing).hears('data'))).toEqual(['welcome']);
  });
});

describe('UDP', () => {
  test('it sends once it is aimed at an allowed peer, and hears datagrams cut to 256 bytes', async () => {
    const denied = await udpPeer();
    const { puppet, peer } = await connected('UDP', await udpPeer(), { data: echo });
    const results = await puppet.does(async (app) => [
      await send(app, 'early'),
      await app.config_connection(1, denied.settings),
      await app.config_connection(1, peer.settings),
      await send(app, 'x'.repeat(65_508)),
      await send(app, 'hello'),
    ]);
    expect(results).toEqual([-1, 0, 1, -1, 5]);
    await until(() => expect(texts(peer.got)).toEqual(['hello']));
    await peer.send('y'.repeat(300), peer.got[0].port);
    await until(() => expect(texts(peer.got)).toEqual(['hello', 'y'.repeat(256)]));
    expect(denied.got).toEqual([]);
  });

  test.runIf(process.platform === 'linux')('it hears no host but those allowed', async () => {
    const { puppet, peer } = await connected('UDP', await udpPeer());
    await puppet.does((app) => app.config_connection(1, peer.settings).then(() => send(app, 'here')));
    const { port } = await until(() => peer.got[0] ?? expect.fail());
    await (await udpPeer('127.0.0.2')).send('stranger', port);
    await peer.send('friend', port);
    expect(texts(await puppet.hears('data'))).toEqual(['friend']);
  });

  test('a callback that fails leaves it aimed as it was, and a port that is taken is -1', async () => {
    const [first, second] = [await udpPeer(), await udpPeer()];
    const { puppet } = await connected('UDP', first, {}, { allowConnect: [first.allow, second.allow] });
    await puppet.does((app) => app.config_connection(1, first.settings));
    const failing = puppet.does(async (app) => {
      for (const _ of range(2)) await app.config_connection(1, second.settings);
      app.trap();
    });
    await failsWith('wasm_trap', failing);
    await puppet.does((app) => send(app, 'still'));
    await until(() => expect(texts([...first.got, ...second.got])).toEqual(['still']));
    expect(second.got).toEqual([]);
    expect(await puppet.does((app) => app.open_connection('UDP', { 'bind port': first.settings.port }))).toBe(
      -1,
    );
  });
});

describe.skipIf(lacksSocat)('UART (needs socat)', () => {
  test('raw bytes pass both ways, and a device that goes away has closed', async () => {
    const { puppet, peer } = await connected('UART', await uartPeer(), { data: echo });
    const text = `\x03\r\n\x11\x13\x04${range(200).join()}`;
    peer.socat.stdin.write(text);
    await until(() => expect(peer.text).toBe(text));
    peer.socat.kill();
    await hearsClosed(puppet);
  });

  test('a device that goes away while the app is busy has closed too', async () => {
    const gate = deferred();
    const { puppet, peer } = await connected('UART', await uartPeer(), { data: () => gate.promise });
    peer.socat.stdin.write('x');
    await until(() => expect(puppet.tried('data')).toHaveLength(1));
    peer.socat.kill();
    await once(peer.socat, 'close');
    gate.resolve();
    await hearsClosed(puppet);
  });

  test('a long write goes on after bytes have come in', async () => {
    const { puppet, peer } = await connected('UART', await uartPeer());
    peer.socat.stdout.pause();
    for (const _ of range(3)) await puppet.does((app) => send(app, 'x'.repeat(2 ** 18)));
    peer.socat.stdout.on('data', () => peer.text.length < 2 ** 19 && peer.socat.stdin.write('y')).resume();
    await until(() => expect(peer.text.length).toBe(3 * 2 ** 18));
  });

  test('one app has a device at a time, at a rate that is in range', async () => {
    const { rig, puppet, peer } = await connected('UART', await uartPeer());
    const other = await rig.install('other');
    const open = (baudrate) =>
      other.does((app) => app.open_connection('UART', { ...peer.settings, baudrate }));
    expect([await open(9600), await open(300)]).toEqual([-1, -1]);
    expect(rig.errors[1].message).toMatch(/baudrate/);
    await puppet.does((app) => send(app, 'bye').then(() => app.close_connection(1)));
    await until(async () => expect(await open(9600)).toBe(1));
    await until(() => expect(peer.text).toBe('bye'));
  });
});
