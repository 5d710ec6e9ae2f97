import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { CHUNK_BYTES, type Channel } from './channel.js';

const WAITING_DATAGRAMS = 256;

/**
 * Opens a UDP socket that accepts datagrams only from `hosts`. It binds to loopback unless one of those hosts
 * is elsewhere.
 */
export async function openUdp(port: number, hosts: readonly string[]): Promise<Channel> {
  const socket = createSocket('udp4');
  const incoming = new Readable({ objectMode: true, read() {} });
  let [sending, closed] = [0, false];
  socket.on('message', (bytes, { address }) => {
    const wanted = bytes.length > 0 && hosts.includes(address) && !closed;
    if (wanted && incoming.readableLength < WAITING_DATAGRAMS) incoming.push(bytes.subarray(0, CHUNK_BYTES));
  });
  socket.on('error', () => {});
  try {
    socket.bind(port, hosts.every((host) => host.startsWith('127.')) ? '127.0.0.1' : '0.0.0.0');
    await once(socket, 'listening');
  } catch (error) {
    socket.close();
    throw error;
  }
  return {
    incoming,
    get backlog() {
      return closed ? 0 : socket.getSendQueueSize();
    },
    write(bytes, target) {
      if (closed || !target) return;
      sending++;
      socket.send(bytes, target.port, target.host, () => --sending === 0 && closed && socket.close());
    },
    close() {
      if (closed) return;
      closed = true;
      incoming.push(null);
      if (sending === 0) socket.close();
    },
  };
}
