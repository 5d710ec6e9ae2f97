import type { ValueType } from '../../../../protocol/layout.js';
import type { Primitive, WitType } from '../../types.js';
import { invalid } from '../binary/errors.js';
import { MAX_DEPTH, MAX_TYPE_SIZE } from '../binary/limits.js';
import type { FunctionTypeSyntax, TypeReference, ValueTypeSyntax } from '../binary/syntax.js';
import type { FunctionTypeItem, ValueTypeItem } from './items.js';
import type { Scope } from './scope.js';

/** The most core values that a function takes directly. More are passed in memory. */
export const MAX_FLAT_PARAMS = 16;

const FLAT: Partial<Record<WitType['kind'], readonly ValueType[]>> = {
  s64: ['i64'],
  u64: ['i64'],
  f32: ['f32'],
  f64: ['f64'],
  string: ['i32', 'i32'],
  list: ['i32', 'i32'],
};

/** The core values that carry `items`, one after another. */
export function flattenAll(items: readonly ValueTypeItem[]): ValueType[] {
  const limit = MAX_FLAT_PARAMS + 1;
  return items
    .slice(0, limit)
    .flatMap(({ flat }) => flat)
    .slice(0, limit);
}

/** A discriminant, and then core values that are wide enough for any of the `payloads`. */
function flattenCases(payloads: readonly ValueTypeItem[]): ValueType[] {
  const joined: ValueType[] = [];
  const isNarrow = (type: ValueType) => type === 'i32' || type === 'f32';
  for (const { flat } of payloads) {
    flat.forEach((type, at) => {
      const other = joined[at] ?? type;
      joined[at] = other === type ? type : isNarrow(other) && isNarrow(type) ? 'i32' : 'i64';
    });
  }
  return ['i32', ...joined.slice(0, MAX_FLAT_PARAMS)];
}

function flatten({ kind }: WitType, parts: readonly ValueTypeItem[]): readonly ValueType[] {
  if (kind === 'record' || kind === 'tuple') return flattenAll(parts);
  if (kind === 'variant' || kind === 'option' || kind === 'result') return flattenCases(parts);
  return FLAT[kind] ?? ['i32'];
}

/** A label counts as one more part for each 16 bytes, since it is written out with each use of its type. */
function sizeOf(parts: readonly ValueTypeItem[], labels: readonly string[]): number {
  const ownSize = labels.reduce((sum, label) => sum + Math.ceil(label.length / 16), 1);
  const size = parts.reduce((sum, part) => sum + part.size, ownSize);
  if (size > MAX_TYPE_SIZE) throw invalid(`a type expands to more than ${MAX_TYPE_SIZE} parts`);
  return size;
}

function describe(type: WitType, parts: readonly ValueTypeItem[]): ValueTypeItem {
  const depth = parts.reduce((deepest, part) => Math.max(deepest, part.depth + 1), 0);
  if (depth > MAX_DEPTH) throw invalid(`a type is nested more than ${MAX_DEPTH} levels deep`);
  const members = 'fields' in type ? type.fields : 'cases' in type ? type.cases : [];
  const labels = 'names' in type ? type.names : members.map(({ name }) => name);
  return {
    sort: 'type',
    kind: 'value',
    type,
    parts,
    size: sizeOf(parts, labels),
    depth,
    flat: flatten(type, parts),
    usesMemory: type.kind === 'string' || type.kind === 'list' || parts.some((part) => part.usesMemory),
    usesBorrow: parts.some((part) => part.usesBorrow),
    usesResources: parts.some((part) => part.usesResources),
  };
}

const primitives = new Map<Primitive, ValueTypeItem>();

function resolve(scope: Scope, reference: TypeReference): ValueTypeItem {
  scope.plan.budget.countParts(1);
  if (typeof reference === 'number') return scope.type('value', reference);
  const item = primitives.get(reference) ?? describe({ kind: reference }, []);
  primitives.set(reference, item);
  return item;
}

export function defineValueType(scope: Scope, syntax: ValueTypeSyntax): ValueTypeItem {
  const parts: ValueTypeItem[] = [];
  const use = (reference: TypeReference) => {
    const part = resolve(scope, reference);
    parts.push(part);
    return part.type;
  };
  const useIfAny = (reference: TypeReference | undefined) =>
    reference === undefined ? undefined : use(reference);

  switch (syntax.kind) {
    case 'primitive':
      // This is an object of its own, so that a name given to it is not given to every use of the primitive.
      return describe({ kind: syntax.name }, parts);
    case 'list':
      return describe({ kind: 'list', element: use(syntax.element) }, parts);
    case 'option':
      return describe({ kind: 'option', some: use(syntax.element) }, parts);
    case 'tuple':
      return describe({ kind: 'tuple', items: syntax.items.map(use) }, parts);
    case 'result':
      return describe({ kind: 'result', ok: useIfAny(syntax.ok), err: useIfAny(syntax.err) }, parts);
    case 'record': {
      const fields = syntax.fields.map(({ name, type }) => ({ name, type: use(type) }));
      return describe({ kind: 'record', fields }, parts);
    }
    case 'variant': {
      scope.plan.budget.countParts(syntax.cases.length);
      const cases = syntax.cases.map(({ name, type }) => ({ name, type: useIfAny(type) }));
      return describe({ kind: 'variant', cases }, parts);
    }
    case 'enum':
    case 'flags':
      scope.plan.budget.countParts(syntax.names.length);
      return describe({ kind: syntax.kind, names: syntax.names }, parts);
    case 'own':
    case 'borrow': {
      const target = scope.type('resource', syntax.index);
      const handle = describe({ kind: syntax.kind, resource: target.resource }, parts);
      return { ...handle, parts: [target], usesBorrow: syntax.kind === 'borrow', usesResources: true };
    }
  }
}

export function defineFunctionType(scope: Scope, syntax: FunctionTypeSyntax): FunctionTypeItem {
  const named = syntax.params.map(({ name, type }) => ({ name, item: resolve(scope, type) }));
  const params = named.map(({ item }) => item);
  const result = syntax.result === undefined ? undefined : resolve(scope, syntax.result);
  if (result?.usesBorrow) throw invalid('the result of a function holds a borrow');
  const parts = result ? [...params, result] : params;
  return {
    sort: 'type',
    kind: 'func',
    type: { params: named.map(({ name, item }) => ({ name, type: item.type })), result: result?.type },
    params,
    result,
    size: sizeOf(
      parts,
      named.map(({ name }) => name),
    ),
    usesResources: parts.some((part) => part.usesResources),
  };
}
