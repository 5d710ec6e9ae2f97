import { OBJECT_SIZE, SLOT_SIZE } from '../../values/limits.js';
import type { CallContext } from './context.js';
import { liftString, lowerString } from './strings.js';
import { trap } from './trap.js';
import { unsignedAt, type ValueAbi } from './value-abi.js';

/* The types that are a pointer and a length: strings and lists. */

/** `lowerContents` gives the pointer, and leaves the length in `context.loweredLength`. */
const sliceAbi = (
  liftContents: (context: CallContext, pointer: number, length: number) => unknown,
  lowerContents: (context: CallContext, value: unknown) => number,
): ValueAbi => ({
  size: 8,
  alignment: 4,
  flat: ['i32', 'i32'],
  load(context, pointer) {
    const { view } = context.memory;
    return liftContents(context, view.getUint32(pointer, true), view.getUint32(pointer + 4, true));
  },
  store(context, pointer, value) {
    const contents = lowerContents(context, value);
    const { view } = context.memory;
    view.setUint32(pointer, contents, true);
    view.setUint32(pointer + 4, context.loweredLength, true);
  },
  lift: (context, core, at) => liftContents(context, unsignedAt(core, at), unsignedAt(core, at + 1)),
  lower: (context, core, value) => void core.push(lowerContents(context, value), context.loweredLength),
});

export const STRING_ABI = sliceAbi(liftString, lowerString);

export const BYTES_ABI = sliceAbi(
  (context, pointer, length) => {
    context.memory.check(pointer, length, 1, 'a list');
    context.count(OBJECT_SIZE + length);
    return new Uint8Array(context.memory.bytes.subarray(pointer, pointer + length));
  },
  (context, value) => {
    const bytes = value as Uint8Array;
    context.charge(bytes.length);
    const pointer = context.memory.allocate(1, bytes.length);
    context.memory.bytes.set(bytes, pointer);
    context.loweredLength = bytes.length;
    return pointer;
  },
);

export function listAbi(element: ValueAbi): ValueAbi {
  const { size, alignment } = element;
  return sliceAbi(
    (context, pointer, length) => {
      context.memory.check(pointer, length * size, alignment, 'a list');
      context.count(OBJECT_SIZE + SLOT_SIZE * length);
      const list: unknown[] = [];
      for (let at = 0; at < length; at++) list.push(element.load(context, pointer + at * size));
      return list;
    },
    (context, value) => {
      const list = value as readonly unknown[];
      const total = list.length * size;
      if (total >= 2 ** 32) throw trap(`a list of ${total} bytes does not fit a 32-bit memory`);
      context.charge(Math.max(total, SLOT_SIZE * list.length));
      const pointer = context.memory.allocate(alignment, total);
      for (let at = 0; at < list.length; at++) element.store(context, pointer + at * size, list[at]);
      context.loweredLength = list.length;
      return pointer;
    },
  );
}
