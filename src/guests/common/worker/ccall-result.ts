import { Reading } from '../../../protocol/ccall.js';
import { ActorError } from '../../../protocol/errors.js';
import { toAddress, type Value } from '../../../protocol/values.js';
import type { GuestInstance } from './instance.js';
import { stringAt } from './memory/assemblyscript.js';

/** Bytes in the guest's memory that a function has returned. */
export interface ByteRange {
  readonly pointer: number;
  readonly length: number;
}

/** The size of the guest's pointers, in bytes. */
export const pointerBytesOf = ({ memory }: GuestInstance): number => (memory.type?.is64 ? 8 : 4);

/** Reads a pointer and a length that lie side by side in memory. */
function sliceAt(guest: GuestInstance, at: number): ByteRange {
  const word = pointerBytesOf(guest);
  const fields = new DataView(guest.memory.view(at, 2 * word).buffer, at);
  const read = (offset: number) =>
    word === 4 ? fields.getUint32(offset, true) : Number(fields.getBigUint64(offset, true));
  return { pointer: read(0), length: read(word) };
}

/**
 * Finds the bytes that a function's `results` stand for. `first` is the call's first argument, which is the address
 * of the return area if there is one.
 */
export function locate(guest: GuestInstance, reading: Reading, results: Value[], first: unknown): ByteRange {
  const [result = 0, second = 0] = results;
  if (reading === Reading.ReturnArea) return sliceAt(guest, toAddress(first as Value));
  if (reading === Reading.Packed) {
    const bits = BigInt.asUintN(64, result as bigint);
    return { pointer: Number(bits >> 32n), length: Number(BigInt.asUintN(32, bits)) };
  }
  const pointer = toAddress(result);
  if (reading === Reading.Pair) return { pointer, length: toAddress(second) };
  if (pointer === 0) return { pointer, length: 0 };
  if (reading === Reading.Indirect) return sliceAt(guest, pointer);
  if (reading === Reading.Terminated) return { pointer, length: guest.memory.terminated(pointer).length };
  const string = stringAt(guest, pointer);
  if (string) return { pointer, length: string.length };
  throw new ActorError(
    'invalid_args',
    `The function gave ${pointer}, where there is no AssemblyScript string`,
  );
}
