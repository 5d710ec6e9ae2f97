import { fork } from 'node:child_process';
import { once } from 'node:events';

const SCRIPT = new URL('node-process.js', import.meta.url);
const GONE = { code: 'gone', message: 'The node was killed' };

/** Starts a node in its own process. `ask(method, ...args)` uses its system, and `call` one of its actors. */
export async function forkNode(options) {
  const child = fork(SCRIPT, [JSON.stringify(options)], { execArgv: [], serialization: 'advanced' });
  const exited = once(child, 'exit');
  const waiting = new Map();
  let lastId = 0;
  const kill = () => child.kill('SIGKILL') && exited;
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
