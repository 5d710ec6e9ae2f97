// The load generator, which runs in its own process. It writes raw HTTP/1.1, because Node's client is slower
// than the servers.
import { connect } from 'node:net';

/** Repeats `request` until `deadline`, one at a time. Gives the count of answers. */
function repeat(socket, request, deadline) {
  return new Promise((resolve, reject) => {
    let count = 0;
    let text = '';
    socket.removeAllListeners('data').removeAllListeners('error').on('error', reject);
    socket.on('data', (part) => {
      text += part.latin1Slice();
      const start = text.indexOf('\r\n\r\n') + 4;
      if (start < 4 || text.length < start + Number(/content-length: (\d+)/i.exec(text)[1])) return;
      if (!text.startsWith('HTTP/1.1 200')) return reject(new Error(text));
      count++;
      text = '';
      if (performance.now() < deadline) socket.write(request);
      else resolve(count);
    });
    socket.write(request);
  });
}

const pools = new Map();

// A round uses one connection for each request, and reuses those of the previous round.
process.on('message', async ({ port, requests, roundMs }) => {
  if (!pools.has(port))
    pools.set(
      port,
      requests.map(() => connect({ port, host: '127.0.0.1', noDelay: true })),
    );
  const began = performance.now();
  const counts = await Promise.all(
    pools.get(port).map((socket, at) => repeat(socket, Buffer.from(requests[at]), began + roundMs)),
  );
  process.send({ answers: counts.reduce((sum, count) => sum + count), ms: performance.now() - began });
});
process.on('disconnect', () => process.exit());
