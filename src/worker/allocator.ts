import { ActorError } from '../protocol/errors.js';
import { signatureOf } from '../protocol/layout.js';
import { showSignature, toValues } from '../protocol/values.js';
import type { Guest } from './guest.js';

function callAllocator(guest: Guest, name: 'malloc' | 'free', arg: number): number | bigint | undefined {
  const index = guest.find('function', name, `_${name}`);
  if (index === undefined) {
    throw new ActorError('malloc_failed', `The module exports no ${name}. Link it with --export=${name}`);
  }
  const signature = signatureOf(guest.layout, index);
  const args = toValues(signature.params, [arg]);
  if (!args || (name === 'malloc' && signature.results.length !== 1)) {
    throw new ActorError(
      'malloc_failed',
      `The guest's ${name} ${showSignature(signature)} cannot take ${arg}`,
    );
  }
  return guest.invoke(guest.func(index), args)[0];
}

export function malloc(guest: Guest, size: number): number {
  // malloc(0) may give a null pointer without having failed.
  const result = callAllocator(guest, 'malloc', Math.max(size, 1)) ?? 0;
  const pointer = typeof result === 'bigint' ? Number(BigInt.asUintN(64, result)) : result >>> 0;
  if (pointer !== 0) return pointer;
  throw new ActorError('malloc_failed', `The guest's malloc has no room for ${size} bytes`);
}

export function free(guest: Guest, pointer: number): void {
  callAllocator(guest, 'free', pointer);
}
