import { invalid } from '../binary/errors.js';
import { quote } from '../binary/names.js';
import type { Alias, Sort } from '../binary/syntax.js';
import type { PlanBuilder } from './builder.js';
import type { Closure, ExternItem, Item, Items, OuterScope, TypeItem } from './items.js';

const TYPE_KINDS = {
  value: 'a value type',
  func: 'a function type',
  resource: 'a resource',
  instance: 'an instance type',
  component: 'a component type',
};

/** The index spaces of one evaluation of a component, a component type or an instance type. */
export class Scope implements OuterScope {
  readonly closure: Closure;
  readonly plan: PlanBuilder;
  /** The number of the component instance, or -1 in a type. */
  readonly owner: number;
  readonly imports = new Map<string, ExternItem>();
  readonly exports = new Map<string, ExternItem>();
  /** The resources that this component defines itself. */
  readonly localResources = new Set<number>();
  usesOuterResources = false;
  readonly #spaces: { [S in Sort]?: Item[] } = {};

  constructor(closure: Closure, plan: PlanBuilder, owner: number) {
    this.closure = closure;
    this.plan = plan;
    this.owner = owner;
  }

  add(item: Item): void {
    this.#spaces[item.sort] ??= [];
    this.#spaces[item.sort]?.push(item);
  }

  get<S extends Sort>(sort: S, index: number): Items[S] {
    const item = this.#spaces[sort]?.[index];
    if (!item) throw invalid(`it refers to ${sort} ${index}, which is not defined`);
    return item as Items[S];
  }

  type<K extends TypeItem['kind']>(kind: K, index: number): TypeItem & { kind: K } {
    const item = this.get('type', index);
    if (item.kind !== kind) throw invalid(`type ${index} is not ${TYPE_KINDS[kind]}`);
    return item as TypeItem & { kind: K };
  }

  resolveAlias(alias: Alias): Item {
    if (alias.kind === 'outer alias') return this.outer(alias.sort, alias.count, alias.index);
    this.plan.budget.countName(alias.name);
    const item =
      alias.kind === 'export alias'
        ? this.get('instance', alias.instance).exports.get(alias.name)
        : this.get('core instance', alias.instance).exported(alias.name);
    if (item?.sort !== alias.sort) {
      throw invalid(`instance ${alias.instance} exports no ${alias.sort} named ${quote(alias.name)}`);
    }
    return item;
  }

  /** An item of the scope that is `count` levels further out. */
  outer<S extends Sort>(sort: S, count: number, index: number): Items[S] {
    const crossed: OuterScope[] = [];
    let scope: OuterScope = this;
    while (crossed.length < count) {
      if (!scope.closure.outer) throw invalid('an outer alias reaches past the outermost component');
      crossed.push(scope);
      scope = scope.closure.outer;
    }
    const item = scope.get(sort, index);
    if ('usesResources' in item && item.usesResources) {
      for (const inner of crossed) {
        if (inner.closure.isComponent)
          throw invalid('an outer alias brings a resource into a nested component');
        inner.usesOuterResources = true;
      }
    }
    return item;
  }
}
