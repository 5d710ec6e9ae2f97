import { workerData } from 'piscina';

export default ([a, b]) =>
  new WebAssembly.Instance(workerData, { env: { mul: Math.imul } }).exports.add(a, b);
