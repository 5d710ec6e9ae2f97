import { ActorError } from '../../../../protocol/errors.js';
import type { Allocator } from '../builtin.js';
import type { GuestInstance } from '../instance.js';
import { findAddressFunction } from './address-function.js';

/* AssemblyScript's managed objects. The two words before an object are its class id and its size in bytes. */

const HEADER_BYTES = 8;

/**
 * The class ids of buffers and strings. The older runtime, which counts references, numbers its classes from
 * ArrayBuffer.
 */
const classIdsOf = (guest: GuestInstance) =>
  guest.find('function', '__retain') === undefined ? { buffer: 1, string: 2 } : { buffer: 0, string: 1 };

/**
 * An allocator of managed objects of one class. They are pinned, so the collector leaves them alone until they are
 * freed.
 */
export function assemblyScriptAllocator(
  guest: GuestInstance,
  of: 'buffer' | 'string' = 'buffer',
): Allocator | undefined {
  const create = findAddressFunction(guest, '__new');
  const id = classIdsOf(guest)[of];
  const pin = findAddressFunction(guest, '__pin', '__retain');
  const unpin = findAddressFunction(guest, '__unpin', '__release');
  return (
    create && {
      malloc(size) {
        const pointer = create(size, id);
        pin?.(pointer);
        return pointer;
      },
      free: (pointer) => unpin?.(pointer),
    }
  );
}

/** Makes a string of UTF-16 bytes. The collector may take it once `unpin` has been called. */
export function newString(guest: GuestInstance, bytes: Uint8Array): { pointer: number; unpin(): void } {
  const strings = assemblyScriptAllocator(guest, 'string');
  if (!strings) {
    throw new ActorError(
      'malloc_failed',
      "The module exports no __new, which 'as-string' needs. If it is AssemblyScript, build it with --exportRuntime",
    );
  }
  const pointer = strings.malloc(bytes.length);
  guest.memory.view(pointer, bytes.length).set(bytes);
  return { pointer, unpin: () => strings.free(pointer) };
}

/** The UTF-16 bytes of the string at `pointer`, or `undefined` if no string is there. */
export function stringAt(guest: GuestInstance, pointer: number): Uint8Array | undefined {
  const { buffer, size } = guest.memory;
  if (pointer < HEADER_BYTES || pointer > size) return undefined;
  const header = new DataView(buffer, pointer - HEADER_BYTES, HEADER_BYTES);
  const [id, length] = [header.getUint32(0, true), header.getUint32(4, true)];
  const fits = id === classIdsOf(guest).string && length % 2 === 0 && pointer + length <= size;
  return fits ? guest.memory.view(pointer, length) : undefined;
}
