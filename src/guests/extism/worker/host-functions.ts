import type { Import, Signature } from '../../../protocol/layout.js';
import type { ParamKind } from '../../../protocol/setup.js';
import type { GuestFunction } from '../../common/worker/builtin.js';
import type { Plugin } from './plugin.js';

/**
 * Makes the function for an import that the user answers. The handles among its arguments go to the parent as their
 * blocks' contents, and text or bytes among the results come back as the handles of new blocks.
 */
export function hostFunction(
  { guest, memory }: Plugin,
  { index }: Import,
  signature: Signature,
): GuestFunction {
  const declared = guest.setup.functions.get(index);

  function toArgument(value: unknown, kind: ParamKind | undefined): unknown {
    if (typeof value !== 'bigint' || kind === 'number') return value;
    const handle = Number(value);
    // Without a declaration, only its value tells a handle from a number.
    if (!kind && handle !== 0 && memory.lengthOf(handle) === 0) return value;
    const bytes = memory.read(handle);
    return kind === 'string' ? bytes.toString() : bytes;
  }

  const toResult = (value: unknown): unknown =>
    typeof value === 'string' || value instanceof Uint8Array ? BigInt(memory.store(value)) : value;

  return (...args) => {
    const sent = args.map((value, position) => toArgument(value, declared?.[position]));
    const results = guest.host.callImport(index, sent);
    return signature.results.length > 1 ? results.map(toResult) : toResult(results[0]);
  };
}
