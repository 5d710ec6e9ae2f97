import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from 'vitest';
import { startNats } from '../../nats-server.js';
import { openForTest } from '../support.js';

export const newNamespace = () => randomUUID();

/** One server for a file's tests. Gives a function that opens so many nodes of a new system, in this process. */
export function withServer() {
  let nats;
  beforeAll(async () => {
    nats = await startNats();
  });
  afterAll(() => nats?.stop());
  return async (count, options) => {
    const settings = { store: nats.url, ...options, nats: { namespace: newNamespace(), ...options?.nats } };
    const nodes = [];
    while (nodes.length < count) nodes.push(await openForTest(settings));
    return Object.assign(nodes, { settings, nats });
  };
}
