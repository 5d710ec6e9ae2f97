import type { WitType } from '../../types.js';
import { invalid } from '../binary/errors.js';
import type { WorkBudget } from '../binary/limits.js';
import { quote } from '../binary/names.js';
import type { ExternItem, TypeItem } from './items.js';

/** The kinds of value type that other languages can only spell by a name. */
const NOMINAL: readonly WitType['kind'][] = ['record', 'variant', 'enum', 'flags'];

/**
 * Checks that a function named `[constructor]r`, `[method]r.f` or `[static]r.f` fits the resource `r`, which must be
 * among the `earlier` imports or exports of the same scope.
 */
export function checkMember(name: string, item: ExternItem, earlier: ReadonlyMap<string, ExternItem>): void {
  const [, role, resourceName = ''] = /^\[(\w+)\]([^.]+)/.exec(name) ?? [];
  if (!role) return;
  if (item.sort !== 'func') throw invalid(`${quote(name)} is not a function`);
  const owner = earlier.get(resourceName);
  if (owner?.sort !== 'type' || owner.kind !== 'resource') {
    throw invalid(`${quote(name)} does not follow a resource named ${quote(resourceName)}`);
  }
  const isHandle = (type: WitType | undefined, kind: 'own' | 'borrow') =>
    type?.kind === kind && type.resource === owner.resource;
  const { params, result } = item.type.type;
  if (role === 'constructor' && !isHandle(result?.kind === 'result' ? result.ok : result, 'own')) {
    throw invalid(`${quote(name)} does not return its resource`);
  }
  if (role === 'method' && !(params[0]?.name === 'self' && isHandle(params[0].type, 'borrow'))) {
    throw invalid(`${quote(name)} does not borrow its resource as a first parameter named self`);
  }
}

/**
 * Checks that the outside can name every type in a component's interface. An import may use the resources, records,
 * variants, enums and flags that earlier imports have named. An export may also use those of earlier exports.
 */
export class TypeVisibility {
  readonly #imported = new Set<TypeItem>();
  readonly #exported = new Set<TypeItem>();
  readonly #budget: WorkBudget;

  constructor(budget: WorkBudget) {
    this.#budget = budget;
  }

  check(direction: 'import' | 'export', name: string, item: ExternItem): void {
    this.#budget.countDefinitions(1);
    if (item.sort === 'instance') {
      this.#budget.nested(() => {
        for (const [inner, exported] of item.exports) this.check(direction, inner, exported);
      });
    } else if (item.sort === 'func' || item.sort === 'type') {
      if (!this.#partsAreVisible(direction, item.sort === 'func' ? item.type : item)) {
        throw invalid(`the ${direction} ${quote(name)} uses a type that has no name outside the component`);
      }
      if (item.sort === 'type') (direction === 'import' ? this.#imported : this.#exported).add(item);
    }
  }

  #partsAreVisible(direction: 'import' | 'export', type: TypeItem): boolean {
    let parts: readonly TypeItem[] = [];
    if (type.kind === 'value') parts = type.parts;
    if (type.kind === 'func') parts = type.result ? [...type.params, type.result] : type.params;
    this.#budget.countParts(parts.length);
    return parts.every((part) =>
      part.kind === 'value' && !NOMINAL.includes(part.type.kind)
        ? this.#partsAreVisible(direction, part)
        : this.#imported.has(part) || (direction === 'export' && this.#exported.has(part)),
    );
  }
}
