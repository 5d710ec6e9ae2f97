import { spawn, spawnSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { scratchFolder } from '../system/support.js';
import { until } from './puppet.js';

/* What apps connect to. Each has `settings` for the app, and `allow` for the system. */

const address = '127.0.0.1';
const at = (port) => ({ settings: { address, port }, allow: `${address}:${port}` });

/** Each of its `clients` has a `socket`, the `text` that came, and whether it has `ended`. */
export async function tcpPeer() {
  const clients = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const client = { socket, text: '', ended: false };
    clients.push(client);
    socket.on('data', (bytes) => (client.text += bytes));
    for (const event of ['end', 'error']) socket.on(event, () => (client.ended = true));
  });
  await once(server.listen(0, address), 'listening');
  onTestFinished(() => {
    for (const { socket } of clients) socket.destroy();
    server.close();
  });
  const client = (i = 0) => until(() => clients[i] ?? expect.fail('nobody has connected'));
  return { ...at(server.address().port), server, clients, client };
}

export async function udpPeer(host = address) {
  const [socket, got] = [createSocket('udp4'), []];
  socket.on('message', (bytes, { port }) => got.push({ text: `${bytes}`, port }));
  await once(socket.bind(0, host), 'listening');
  onTestFinished(() => void socket.close());
  const send = (text, port) => new Promise((resolve) => socket.send(text, port, address, resolve));
  return { ...at(socket.address().port), got, send };
}

/** In CI nothing is skipped, and starting fails. */
export const lacksSocat = spawnSync('socat', ['-V']).status !== 0 && !process.env.CI;

/** A pseudo-terminal, whose other end is the input and output of socat. */
export async function uartPeer() {
  const device = join(scratchFolder(), 'tty');
  const socat = spawn('socat', ['-t0', `pty,raw,echo=0,link=${device}`, 'stdio']);
  const peer = { settings: { device, baudrate: 115200 }, allow: device, socat, text: '' };
  socat.stdout.on('data', (bytes) => (peer.text += bytes));
  onTestFinished(() => void socat.kill());
  await until(() => expect(existsSync(device)).toBe(true));
  return peer;
}
