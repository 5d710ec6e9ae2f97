import type { Signature } from '../../../protocol/layout.js';
import type { GuestInstance } from '../../common/worker/instance.js';

/** A function of the C library. It gets every i32 as an unsigned number. */
export type LibcFunction = (...args: number[]) => unknown;

/** Functions under keys such as `strchr ii:i`: the name, the parameters and the results. */
export type LibcLibrary = Record<string, LibcFunction>;

const LETTERS: Record<string, string> = { i32: 'i', i64: 'j', f32: 'f', f64: 'd' };
const lettersOf = (types: readonly string[]): string => types.map((type) => LETTERS[type] ?? '?').join('');

export const keyOf = (name: string, { params, results }: Signature): string =>
  `${name} ${lettersOf(params)}:${lettersOf(results)}`;

/** Ends the call as a trap does, with the guest's stack in the message. */
export function trap(guest: GuestInstance, why: string): never {
  throw guest.failureOf(new WebAssembly.RuntimeError(why));
}

/** The string at `pointer`, without its NUL. */
export function stringAt(guest: GuestInstance, pointer: number): Uint8Array {
  const bytes = guest.memory.terminated(pointer);
  guest.chargeBytes(bytes.length);
  return bytes;
}

/** How many bytes from `pointer` on pass `test`, up to `max`. No byte past those need exist. */
export function span(
  guest: GuestInstance,
  pointer: number,
  max: number,
  test: (byte: number, position: number) => boolean,
): number {
  const { memory } = guest;
  const bytes = new Uint8Array(memory.buffer);
  const end = Math.min(max, bytes.length - pointer);
  let length = 0;
  while (length < end && test(bytes[pointer + length] as number, length)) length++;
  guest.charge(length);
  if (length < max && length >= end) memory.view(pointer + length, 1);
  return length;
}

/** The string at `pointer`, which needs no NUL if it has `max` bytes. */
export const stringUpTo = (guest: GuestInstance, pointer: number, max: number): Uint8Array =>
  guest.memory.view(
    pointer,
    span(guest, pointer, max, (byte) => byte !== 0),
  );

export function fieldsAt(guest: GuestInstance, pointer: number, length: number): DataView {
  return new DataView(guest.memory.view(pointer, length).buffer, pointer, length);
}
