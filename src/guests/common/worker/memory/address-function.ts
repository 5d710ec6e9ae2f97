import { ActorError } from '../../../../protocol/errors.js';
import { signatureOf } from '../../../../protocol/layout.js';
import { showSignature, toAddress, toValues } from '../../../../protocol/values.js';
import type { GuestInstance } from '../instance.js';

/** An export that takes and gives sizes and addresses. Arguments past its last parameter are left out. */
export type AddressFunction = (...args: number[]) => number;

/**
 * Finds the first of `names` that the module exports, and wraps it to work with 32-bit and 64-bit addresses alike.
 */
export function findAddressFunction(guest: GuestInstance, ...names: string[]): AddressFunction | undefined {
  const index = guest.find('function', ...names);
  if (index === undefined) return undefined;
  const signature = signatureOf(guest.layout, index);
  return (...given) => {
    const args = toValues(signature.params, given.slice(0, signature.params.length));
    if (args) return toAddress(guest.invoke(guest.func(index), args)[0] ?? 0);
    throw new ActorError(
      'malloc_failed',
      `The guest's ${names[0]} ${showSignature(signature)} cannot take ${given[0] ?? 'nothing'}`,
    );
  };
}
