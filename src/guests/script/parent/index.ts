import { ExportIndex } from '../../../io/calls.js';
import type { FunctionDescription } from '../../../io/functions.js';
import { ActorError, show } from '../../../protocol/errors.js';
import type { Layout } from '../../../protocol/layout.js';
import type { ConventionFactory } from '../../common/parent/convention.js';
import { numericConvention } from '../../common/parent/numbers.js';
import { mapStack } from '../bundle/source-map.js';
import { ENGINE_EXPORTS, ENGINE_START, type ScriptCode } from '../interface.js';
import { ENGINE_IMPORTS } from '../kind.js';
import { damagedScript, type ListedFunction, readScriptSection } from './section.js';
import { upgradeSupport } from './upgrade.js';
import { callCommand, decodeResults, importCodec } from './values.js';

export { compileSource } from './assemble.js';

function checkEngine({ imports, exports }: Layout): void {
  const foreign = imports.find(({ module }) => module !== ENGINE_IMPORTS);
  if (foreign) throw damagedScript(`its engine imports from ${show(foreign.module)}`);
  for (const wanted of [...ENGINE_EXPORTS, ENGINE_START])
    if (!exports.some(({ kind, name }) => kind === 'function' && name === wanted))
      throw damagedScript(`its engine does not export ${wanted}`);
}

function toSharedMemory(bytes: Uint8Array): Uint8Array {
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  return shared;
}

/** An index of the script's functions, in which the engine's own exports do not appear. */
function indexOf(layout: Layout, functions: readonly ListedFunction[]): ExportIndex {
  const index = new ExportIndex({ ...layout, exports: [] });
  for (const { name } of functions) {
    index.functions.set(name, { index: 0, signature: { params: [], results: [] }, crosses: true });
    index.names[name] = undefined;
  }
  return index;
}

const ANY_VALUE = { type: 'unknown', form: 'json' } as const;

/** Bundling has removed the types, and JavaScript lets a caller leave out any argument. */
const describeFunction = ({ name, params }: ListedFunction): FunctionDescription => ({
  name,
  params: params.map((param) =>
    param.startsWith('...')
      ? { ...ANY_VALUE, name: param.slice(3), rest: true }
      : { ...ANY_VALUE, name: param, optional: true },
  ),
  returns: ANY_VALUE,
});

function typeOf(listed: ListedFunction | undefined): string {
  const params = (listed?.params ?? ['...args']).map((param) =>
    param.startsWith('...') ? `${param}: unknown[]` : `${param}?: unknown`,
  );
  return `(${params.join(', ')}): Promise<unknown>`;
}

const toBareResult = (values: unknown[]): unknown => decodeResults(values)[0];

/** A script's functions and imports take and give JavaScript values, and are found by name when they are called. */
const scriptConvention: ConventionFactory = ({ layout, bytes }) => {
  const { prelude, bundle, sourceMap, functions } = readScriptSection(bytes);
  checkEngine(layout);
  const code: ScriptCode = {
    prelude: toSharedMemory(prelude),
    bundle: toSharedMemory(bundle),
    sourceMap: toSharedMemory(sourceMap),
  };
  let sourceMapText: string | undefined;
  return {
    index: indexOf(layout, functions),
    takesValues: true,
    resolvesNames: true,
    functions: functions.map(describeFunction),
    kindData: code,
    upgrade: upgradeSupport(code),
    imports: numericConvention(layout).imports,
    namedImport: importCodec,
    call: (target, args, finish) =>
      callCommand(target, args, (values, state, fuelUsed) => finish(decodeResults(values), state, fuelUsed)),
    callExport: (name, args) => callCommand(name, args, toBareResult),
    ccall() {
      throw new ActorError(
        'unsupported_feature',
        'A script takes values as they are. Use call or exports, not ccall',
      );
    },
    typeOf: (name) => typeOf(functions.find((listed) => listed.name === name)),
    explainGuestError(message) {
      try {
        sourceMapText ??= new TextDecoder().decode(sourceMap);
        return mapStack(message, sourceMapText);
      } catch {
        // A damaged source map must not hide the script's own error.
        return message;
      }
    },
  };
};

export default scriptConvention;
