import { asBuffer } from '../../../io/memory.js';
import { messageOf, show } from '../../../protocol/errors.js';
import type { Signature } from '../../../protocol/layout.js';
import type { ParamKind, ReturnKind } from '../../../protocol/setup.js';
import { explainValue, showSignature, toValue } from '../../../protocol/values.js';
import type { EncodedAnswer, ImportCodec } from '../../common/parent/convention.js';
import { toData } from './data.js';

/** An i64 result is a number if it is given as one, and otherwise a handle: null is the empty one. */
function encodeResults({ results: types }: Signature, results: unknown): EncodedAnswer {
  if (!Array.isArray(results) || results.length !== types.length)
    return `expected a list of ${types.length} results, but got ${Array.isArray(results) ? results.length : show(results)}`;
  const values: unknown[] = [];
  for (const [position, type] of types.entries()) {
    const result: unknown = results[position];
    if (type !== 'i64' || typeof result === 'number' || typeof result === 'bigint') {
      const value = toValue(type, result);
      if (value === undefined) return `result ${position} ${explainValue(type, result)}`;
      values.push(value);
    } else if (result === undefined) return `result ${position} is undefined. Give null for no data`;
    else {
      try {
        values.push(result === null ? '' : toData(result));
      } catch (error) {
        return `result ${position} cannot be sent as JSON: ${messageOf(error)}`;
      }
    }
  }
  return values;
}

/** In a plug-in, `string` and `bytes` each stand for one handle, and not for a pointer and a length. */
function explainDeclaration(
  signature: Signature,
  params: readonly ParamKind[] | undefined,
  returns: ReturnKind | undefined,
): string | undefined {
  const isData = (kind: string) => kind === 'string' || kind === 'bytes';
  const paramsFit =
    !params ||
    (params.length === signature.params.length &&
      params.every((kind, at) => kind === 'number' || (isData(kind) && signature.params[at] === 'i64')));
  if (paramsFit && (!returns || (isData(returns) && signature.results.join() === 'i64'))) return undefined;
  const declared = paramsFit ? `to return ${returns}` : `with (${params.join(', ')})`;
  return `is declared ${declared}, which does not fit ${showSignature(signature)}: a plug-in passes a string or bytes as one i64`;
}

/** The codec of an import that the user answers. The worker has replaced handles by their blocks' contents. */
export function hostFunctionCodec({ entry, signature }: ImportCodec): ImportCodec {
  const count = signature.results.length;
  return {
    entry,
    signature,
    needsAnswer: true,
    // A Buffer is bytes that also turn into their text, as in `${name}`.
    decodeArguments: (values) =>
      values.map((value) => (value instanceof Uint8Array ? asBuffer(value) : value)),
    encodeResults: (results) => encodeResults(signature, results),
    encodeReturned: (value) => encodeResults(signature, count > 1 ? value : count === 1 ? [value] : []),
    explainDeclaration: (params, returns) => explainDeclaration(signature, params, returns),
  };
}
