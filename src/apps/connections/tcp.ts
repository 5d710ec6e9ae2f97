import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout } from '../../protocol/timers.js';
import type { Channel, Target } from './channel.js';

const CONNECT_MS = 5000;
const LINGER_MS = 5000;

export async function openTcp({ host, port }: Target): Promise<Channel> {
  const socket = connect({ host, port, noDelay: true, keepAlive: true, allowHalfOpen: true });
  socket.on('error', () => {});
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_MS) });
  } catch (error) {
    socket.destroy();
    throw error;
  }
  return {
    // The socket outlives the iterator, so a peer that has half-closed it still gets the app's replies.
    incoming: { [Symbol.asyncIterator]: () => socket.iterator({ destroyOnReturn: false }) },
    get backlog() {
      return socket.writableLength;
    },
    write: (bytes) => void socket.write(bytes),
    close() {
      socket.unref().destroySoon();
      setTimeout(() => socket.destroy(), LINGER_MS).unref();
    },
  };
}
