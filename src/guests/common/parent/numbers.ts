import { ExportIndex } from '../../../io/calls.js';
import { ccallCommand } from '../../../io/ccall/command.js';
import { encodeImportResult } from '../../../io/import-result.js';
import { show } from '../../../protocol/errors.js';
import {
  type Import,
  type Layout,
  type Signature,
  signatureOf,
  type ValueType,
} from '../../../protocol/layout.js';
import { canCross, explainMisfit, toValues } from '../../../protocol/values.js';
import { isAssemblyScript } from '../../toolchains.js';
import type { CallingConvention, ImportCodec } from './convention.js';

const toBareResult = (results: unknown[]): unknown => (results.length > 1 ? results : results[0]);

function numericCodec(entry: Import, signature: Signature): ImportCodec {
  const types = signature.results;
  const encodeResults = (results: unknown) =>
    toValues(types, results) ?? explainMisfit(types, results, 'result');
  return {
    entry,
    signature,
    decodeArguments: (values) => values,
    encodeResults,
    encodeReturned(value, returns) {
      if (!returns) return encodeResults(types.length > 1 ? value : types.length === 1 ? [value] : []);
      const expected = returns === 'bytes' ? 'bytes' : 'a string';
      return encodeImportResult(returns, value) ?? `expected ${expected} or null, but got ${show(value)}`;
    },
  };
}

const resultType = (type: ValueType): string => (type === 'i64' ? 'bigint' : 'number');
const parameterType = (type: ValueType): string => (type === 'i64' ? 'bigint | number' : 'number');

function numericType(signature: Signature): string {
  // A call would reject with unsupported_feature.
  if (!canCross(signature)) return ': never';
  const params = signature.params.map((type, i) => `arg${i}: ${parameterType(type)}`);
  const results = signature.results.map(resultType);
  return `(${params.join(', ')}): Promise<${results.length > 1 ? `[${results.join(', ')}]` : (results[0] ?? 'void')}>`;
}

/** The convention of core WebAssembly, in which only numbers cross. It serves every module that no kind owns. */
export function numericConvention(
  layout: Layout,
  aliases?: Readonly<Record<string, string>>,
): CallingConvention {
  const index = new ExportIndex(layout, aliases);
  const assemblyScript = isAssemblyScript(layout);
  return {
    index,
    takesValues: false,
    call: (target, args, finish) => index.call(target, args, finish),
    callExport: (name, args) => index.call(name, args, toBareResult),
    ccall: (call) => ccallCommand(index, call, assemblyScript),
    imports: layout.imports
      .filter(({ kind }) => kind === 'function')
      .map((entry) => numericCodec(entry, signatureOf(layout, entry.index))),
    typeOf: (name) => numericType((index.functions.get(name) ?? index.callable(name)).signature),
  };
}
