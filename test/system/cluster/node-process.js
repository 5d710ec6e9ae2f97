// A node in a process of its own, which tests can kill and freeze. It does what its parent's messages ask.
import { open } from 'wasm-actors/system';

const system = await open(JSON.parse(process.argv[2]));
process.on('message', ({ id, name, method, args }) => {
  const target = name === undefined ? system : system.actor(name);
  target[method](...args).then(
    (value) => process.send({ id, value: method === 'spawn' ? undefined : value }),
    ({ code, message }) => process.send({ id, error: { code, message } }),
  );
});
process.on('disconnect', () => process.exit());
process.send({ nodeId: system.nodeId });
