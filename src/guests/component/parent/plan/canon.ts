import type { Signature } from '../../../../protocol/layout.js';
import type { CanonOptions, CoreExport, CoreItem, Trampoline } from '../../plan.js';
import { invalid, unsupported } from '../binary/errors.js';
import type { Canon, OptionsSyntax } from '../binary/syntax.js';
import { signatureText } from './core.js';
import type { CoreExternItem, FunctionItem, FunctionTypeItem, ResourceItem } from './items.js';
import type { Scope } from './scope.js';
import { flattenAll, MAX_FLAT_PARAMS } from './value-types.js';

/* Canonical definitions, which turn core functions into component functions and back, and resource definitions. */

const REALLOC: Signature = { params: ['i32', 'i32', 'i32', 'i32'], results: ['i32'] };
const TAKES_I32: Signature = { params: ['i32'], results: [] };
const MAPS_I32: Signature = { params: ['i32'], results: ['i32'] };

/** The core function at `index`, which must have the signature `wanted` to serve in `role`. */
function coreFunction(scope: Scope, index: number, wanted: Signature, role: string): CoreItem {
  const { type, item } = scope.get('core func', index);
  const [has, needs] = [signatureText(type), signatureText(wanted)];
  if (has !== needs) throw invalid(`${role} has the signature ${has.slice(0, 200)}, but needs ${needs}`);
  return item;
}

function memoryAt(scope: Scope, index: number): CoreExport {
  const { type, item } = scope.get('core memory', index);
  if (type.is64) throw unsupported('a 64-bit memory for its values', 'Build it for wasm32.');
  if (type.shared)
    throw unsupported('a shared memory for its values', 'Build it for a target without threads.');
  // Only a function can be a trampoline.
  return item as CoreExport;
}

/** Works out the core signature of a lifted or a lowered function, and checks its options against its type. */
function resolveCall(
  scope: Scope,
  direction: 'lift' | 'lower',
  type: FunctionTypeItem,
  given: OptionsSyntax,
) {
  scope.plan.budget.countParts(type.size);
  const flatParams = flattenAll(type.params);
  const flatResults = type.result?.flat ?? [];
  const spillsParams = flatParams.length > MAX_FLAT_PARAMS;
  const spillsResult = flatResults.length > 1;
  const params: Signature['params'] = spillsParams ? ['i32'] : flatParams;
  let signature: Signature = { params, results: flatResults };
  if (spillsResult) {
    signature =
      direction === 'lift' ? { params, results: ['i32'] } : { params: [...params, 'i32'], results: [] };
  }

  const paramsUseMemory = spillsParams || type.params.some((param) => param.usesMemory);
  const needsRealloc = direction === 'lift' ? paramsUseMemory : type.result?.usesMemory;
  const { encoding = 'utf8', memory, realloc, postReturn } = given;
  if (memory === undefined && (paramsUseMemory || spillsResult || realloc !== undefined)) {
    throw invalid(`a canon ${direction} lacks the option memory`);
  }
  if (realloc === undefined && needsRealloc) throw invalid(`a canon ${direction} lacks the option realloc`);
  if (postReturn !== undefined && direction === 'lower') throw invalid('a canon lower has a post-return');

  const cleanup: Signature = { params: signature.results, results: [] };
  const options: CanonOptions = {
    owner: scope.owner,
    encoding,
    memory: memory === undefined ? undefined : memoryAt(scope, memory),
    realloc: realloc === undefined ? undefined : coreFunction(scope, realloc, REALLOC, 'a realloc function'),
    postReturn:
      postReturn === undefined
        ? undefined
        : coreFunction(scope, postReturn, cleanup, 'a post-return function'),
  };
  return { signature, options };
}

export function defineCanon(scope: Scope, canon: Canon): FunctionItem | CoreExternItem {
  const trampoline = (type: Signature, definition: Trampoline): CoreExternItem => ({
    sort: 'core func',
    type,
    item: scope.plan.addTrampoline(definition),
  });
  if (canon.kind === 'lift') {
    const type = scope.type('func', canon.type);
    const { signature, options } = resolveCall(scope, 'lift', type, canon.options);
    const core = coreFunction(scope, canon.func, signature, 'a lifted function');
    return { sort: 'func', type, func: { kind: 'lifted', type: type.type, core, options } };
  }
  if (canon.kind === 'lower') {
    const { type, func } = scope.get('func', canon.func);
    const { signature, options } = resolveCall(scope, 'lower', type, canon.options);
    return trampoline(signature, { kind: 'lower', func, options });
  }
  const { kind } = canon;
  const { resource } = scope.type('resource', canon.type);
  if (kind !== 'resource.drop' && !scope.localResources.has(resource)) {
    throw invalid(`${kind} is used on a resource that another component defines`);
  }
  return trampoline(kind === 'resource.drop' ? TAKES_I32 : MAPS_I32, { kind, resource, owner: scope.owner });
}

export function defineResource(scope: Scope, destructorIndex: number | undefined): ResourceItem {
  const destructor =
    destructorIndex === undefined
      ? undefined
      : coreFunction(scope, destructorIndex, TAKES_I32, 'a destructor');
  const resource = scope.plan.addResource({ kind: 'defined', owner: scope.owner, destructor });
  scope.localResources.add(resource);
  return { sort: 'type', kind: 'resource', resource, usesResources: true };
}
