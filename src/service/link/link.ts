import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Directory } from '../../apps/messaging/directory.js';
import type { Context } from '../http/route.js';
import { Session } from './session.js';

/** Whatever `bind` says, since the link has no authentication. */
export const LINK_ADDRESS = '127.0.0.1';
const MAX_CONNECTIONS = 64;

/** Serves WAMR's `host_tool` until the service closes. Gives the port. */
export async function openLink(port: number, context: Context, directory: Directory): Promise<number> {
  const sessions = new Map<Socket, Session>();
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    const session = new Session(socket, context, directory);
    sessions.set(socket, session);
    socket.once('close', () => sessions.delete(socket));
    void session.run();
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, LINK_ADDRESS), 'listening');
  server.on('error', (error) => context.log.error({ err: error }, 'The link could not take a connection'));
  directory.onTurnover = () => {
    for (const { topics } of sessions.values()) topics.tellTurnover();
  };
  context.closing.addEventListener('abort', () => {
    server.close();
    for (const session of sessions.values()) session.end();
  });
  return (server.address() as AddressInfo).port;
}
