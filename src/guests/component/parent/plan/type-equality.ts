import type { FunctionType, VariantCase, WitType } from '../../types.js';

const sameLists = <T>(a: readonly T[], b: readonly T[], same: (a: T, b: T) => boolean) =>
  a.length === b.length && a.every((item, at) => same(item, b[at] as T));

const sameMembers = (a: readonly VariantCase[], b: readonly VariantCase[]) =>
  sameLists(a, b, (x, y) => x.name === y.name && sameValueType(x.type, y.type));

/** Value types are equal if they have the same structure, the same labels and the same resources. */
export function sameValueType(a: WitType | undefined, b: WitType | undefined): boolean {
  if (a === b) return true;
  if (!a || !b || a.kind !== b.kind) return false;
  switch (a.kind) {
    case 'list':
      return sameValueType(a.element, (b as typeof a).element);
    case 'option':
      return sameValueType(a.some, (b as typeof a).some);
    case 'tuple':
      return sameLists(a.items, (b as typeof a).items, sameValueType);
    case 'record':
      return sameMembers(a.fields, (b as typeof a).fields);
    case 'variant':
      return sameMembers(a.cases, (b as typeof a).cases);
    case 'result':
      return sameValueType(a.ok, (b as typeof a).ok) && sameValueType(a.err, (b as typeof a).err);
    case 'enum':
    case 'flags':
      return sameLists(a.names, (b as typeof a).names, Object.is);
    case 'own':
    case 'borrow':
      return a.resource === (b as typeof a).resource;
    default:
      return true;
  }
}

export const sameFunctionType = (a: FunctionType, b: FunctionType) =>
  sameMembers(a.params, b.params) && sameValueType(a.result, b.result);
