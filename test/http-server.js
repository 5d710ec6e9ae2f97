import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** Starts an HTTP server on loopback for one test. It notes its connections and requests. */
export async function loopbackServer(respond = (_, response) => response.end('ok')) {
  const seen = { connections: 0, requests: [] };
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    seen.requests.push({ method, url, headers, body: await text(request) });
    respond(request, response);
  });
  server.on('connection', () => seen.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const host = `127.0.0.1:${server.address().port}`;
  return Object.assign(seen, { host, url: `http://${host}` });
}
