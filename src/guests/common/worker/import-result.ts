import { isPackedSlice } from '../../../protocol/ccall.js';
import type { Signature } from '../../../protocol/layout.js';
import type { ReturnKind } from '../../../protocol/setup.js';
import { toValue, type Value } from '../../../protocol/values.js';
import type { GuestInstance } from './instance.js';
import { handOver } from './memory/allocator.js';
import { newString } from './memory/assemblyscript.js';

/** Copies a result into memory that the guest then owns, and gives its address. */
function copyIn(guest: GuestInstance, returns: ReturnKind, bytes: Uint8Array, terminated: boolean): number {
  if (returns !== 'as-string')
    return handOver(guest, terminated ? Buffer.concat([bytes, Buffer.alloc(1)]) : bytes);
  // Unpinning at once is safe, since the collector cannot run before the guest has received the string.
  const { pointer, unpin } = newString(guest, bytes);
  unpin();
  return pointer;
}

/** Gives the guest a copy of what a host function has returned, in the form that the import's signature has. */
export function giveResult(
  guest: GuestInstance,
  returns: ReturnKind,
  signature: Signature,
  [answer]: unknown[],
): Value | Value[] {
  const bytes = answer as Uint8Array | undefined;
  const { results } = signature;
  const packed = (returns === 'string' || returns === 'bytes') && isPackedSlice(signature, guest.layout);
  const pointer = bytes ? copyIn(guest, returns, bytes, !packed && results.length === 1) : 0;
  const length = bytes?.length ?? 0;
  if (packed) return (BigInt(pointer) << 32n) | BigInt(length);
  const values = results.map((type, i) => toValue(type, i === 0 ? pointer : length) as Value);
  return values.length > 1 ? values : (values[0] as Value);
}
