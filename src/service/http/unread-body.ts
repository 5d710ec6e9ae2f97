import type { IncomingMessage } from 'node:http';
import { clearTimeout, setTimeout } from '../../protocol/timers.js';

/**
 * Discards the rest of a body that nothing will read, and closes the connection unless all of it has come within `ms`.
 * Node would otherwise keep the connection for as long as bytes trickle in.
 */
export function discardBody(raw: IncomingMessage, ms: number): void {
  const { 'content-length': length = '0', 'transfer-encoding': encoding } = raw.headers;
  if (raw.complete || (length === '0' && encoding === undefined)) return;
  const deadline = setTimeout(() => raw.complete || raw.socket.destroy(), ms).unref();
  raw.once('end', () => clearTimeout(deadline)).resume();
}
