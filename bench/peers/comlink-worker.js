import { parentPort, workerData } from 'node:worker_threads';
import { expose } from 'comlink';
import nodeEndpoint from 'comlink/dist/umd/node-adapter.js';

expose(
  { ...new WebAssembly.Instance(workerData, { env: { mul: Math.imul } }).exports },
  nodeEndpoint(parentPort),
);
