// What a user would write by hand for piscina: `upper` of fixtures/plugin.wasm, with a string in and out.
import { workerData } from 'piscina';

const unused = new Proxy({}, { get: () => new Proxy({}, { get: () => () => 0 }) });
const { memory, alloc, dealloc, upper } = new WebAssembly.Instance(workerData, unused).exports;

export default (text) => {
  const length = Buffer.byteLength(text);
  const pointer = alloc(length);
  Buffer.from(memory.buffer).write(text, pointer);
  const packed = upper(pointer, length);
  const [start, size] = [Number(packed >> 32n), Number(packed & 0xffffffffn)];
  const result = Buffer.from(memory.buffer, start, size).toString();
  dealloc(pointer, length);
  dealloc(start, size);
  return result;
};
