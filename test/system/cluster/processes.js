import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

const SCRIPT = new URL('node-process.js', import.meta.url);
const GONE = { code: 'gone', message: 'The node was killed' };

/** Starts a node in its own process. `ask(method, ...args)` uses its system, and `call` one of its actors. */
export async function startNode(options) {
  const child = fork(SCRIPT, [JSON.stringify(options)], { execArgv: [], serialization: 'advanced' });
  const exited = once(child, 'exit');
  const waiting = new Map();
  let lastId = 0;
  const kill = () => child.kill('SIGKILL') && exited;
  onTestFinished(kill);
  const [hello] = await Promise.race([once(child, 'message'), exited]);
  if (!hello?.nodeId) throw new Error('The node did not start');
  child.on('message', ({ id, ...outcome }) => waiting.get(id)(outcome));
  void exited.then(() => {
    for (const settle of waiting.values()) settle({ error: GONE });
  });
  const send = (message) =>
    new Promise((resolve, reject) => {
      const id = ++lastId;
      waiting.set(id, ({ value, error }) => {
        waiting.delete(id);
        return error ? reject(Object.assign(new Error(error.message), error)) : resolve(value);
      });
      child.send({ id, ...message }, (failure) => failure && waiting.get(id)?.({ error: GONE }));
    });
  return {
    id: hello.nodeId,
    ask: (method, ...args) => send({ method, args }),
    call: (name, ...args) => send({ name, method: 'call', args }).then(({ results }) => results[0]),
    kill,
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
  };
}

/** A link to each of `servers` that can be cut. While it is, bytes go nowhere, and nobody is told. */
export async function startLink(servers) {
  const sockets = new Set();
  let cut = false;
  const relay = (from, to) => {
    sockets.add(from);
    from.on('data', (bytes) => cut || to.write(bytes)).on('error', () => {});
    from.on('close', () => sockets.delete(from) && (cut || to.destroy()));
  };
  const listeners = servers.map(({ port }) =>
    createServer({ noDelay: true }, (near) => {
      const far = connect({ host: '127.0.0.1', port, noDelay: true });
      relay(near, far);
      relay(far, near);
    }).listen(0, '127.0.0.1'),
  );
  await Promise.all(listeners.map((listener) => once(listener, 'listening')));
  const reset = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    reset();
    for (const listener of listeners) listener.close();
  });
  return {
    url: listeners.map((listener) => `nats://127.0.0.1:${listener.address().port}`).join(','),
    cut() {
      cut = true;
    },
    mend() {
      cut = false;
      reset();
    },
  };
}
