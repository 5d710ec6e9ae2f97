import { show } from '../../../protocol/errors.js';
import type { EncodedAnswer, ImportCodec } from '../../common/parent/convention.js';
import {
  type HostFunctionEntry,
  hostFunctions,
  importNames,
  isBuiltinInterface,
  isUserResource,
} from '../functions.js';
import { withoutVersion } from '../names.js';
import type { ComponentPlan } from '../plan.js';
import type { WitType } from '../types.js';
import { type HandleCodec, Misfit } from '../values/packing.js';
import { functionCodecOf } from '../values/wire.js';
import { withSystemFunction } from './system-interface.js';

/** The key in `imports`, and `call.module`, for the functions that a world imports outside any interface. */
export const ROOT_MODULE = '$root';

const NO_SIGNATURE = Object.freeze({ params: Object.freeze([]), results: Object.freeze([]) });

function partsOf(type: WitType): readonly (WitType | undefined)[] {
  switch (type.kind) {
    case 'list':
      return [type.element];
    case 'option':
      return [type.some];
    case 'result':
      return [type.ok, type.err];
    case 'tuple':
      return type.items;
    case 'record':
      return type.fields.map((field) => field.type);
    case 'variant':
      return type.cases.map((each) => each.type);
    default:
      return [];
  }
}

/** Whether a function takes or gives a resource, such as a stream, that lives in the built-in WASI. */
function passesBuiltinResource({ resources }: ComponentPlan, { type }: HostFunctionEntry): boolean {
  const reached = new Set([...type.params.map((param) => param.type), type.result]);
  for (const each of reached) {
    if (each === undefined) continue;
    const resource = 'resource' in each ? resources[each.resource] : undefined;
    if (resource?.kind === 'imported' && !isUserResource(resource)) return true;
    for (const part of partsOf(each)) reached.add(part);
  }
  return false;
}

function importCodec(
  plan: ComponentPlan,
  func: HostFunctionEntry,
  name: string,
  handles: HandleCodec,
): ImportCodec {
  const { from, type, index } = func;

  function encodeReturned(value: unknown): EncodedAnswer {
    try {
      return functionCodecOf(type).results.encode([value], handles);
    } catch (thrown) {
      if (thrown instanceof Misfit) return thrown.explanation;
      throw thrown;
    }
  }

  return {
    entry: { kind: 'function', module: from || ROOT_MODULE, name, index },
    otherModule: from.includes('@') ? withoutVersion(from) : undefined,
    signature: NO_SIGNATURE,
    needsAnswer: func.drops === undefined,
    optional: func.drops !== undefined,
    decodeArguments: (values) => functionCodecOf(type).params.decode(values, handles),
    encodeReturned,
    encodeResults(results) {
      if (!Array.isArray(results)) return `expected results to be an array, but got ${show(results)}`;
      const most = type.result ? 1 : 0;
      if (results.length <= most) return encodeReturned(results[0]);
      return `expected ${most ? 'one result' : 'no results'}, but got ${results.length}`;
    },
    explainDeclaration(params, returns) {
      if (params || returns)
        return "is declared with params or returns, but a component's imports have their own types";
      return isBuiltinInterface(from) && passesBuiltinResource(plan, func)
        ? 'cannot be given in imports, because it passes resources that live in the built-in WASI'
        : undefined;
    },
  };
}

/** The codecs of all functions that a component can call on its host. */
export function importCodecs(plan: ComponentPlan, handles: HandleCodec): ImportCodec[] {
  const nameOf = importNames(plan);
  return hostFunctions(plan).map((func) =>
    withSystemFunction(importCodec(plan, func, nameOf(func), handles)),
  );
}
