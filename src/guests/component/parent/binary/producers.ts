import { readProducers } from '../../../../wasm/binary/names.js';
import { BinaryReader } from '../../../../wasm/binary/reader.js';
import { PREAMBLE, Section } from './component.js';

/** Whether a valid component, or one that is nested in it, names `tool` in its `producers` section. */
export function isProducedBy(bytes: Uint8Array, tool: string): boolean {
  const reader = new BinaryReader(bytes.subarray(PREAMBLE.length));
  while (reader.remaining > 0) {
    const id = reader.byte();
    const contents = reader.take(reader.uint());
    if (id === Section.Component && isProducedBy(contents, tool)) return true;
    const isProducers = id === Section.Custom && new BinaryReader(contents).name() === 'producers';
    if (isProducers && readProducers({ producers: contents }).includes(tool)) return true;
  }
  return false;
}
