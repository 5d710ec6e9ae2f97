import { invalid } from '../binary/errors.js';
import { quote } from '../binary/names.js';
import type { Definition, ExternSort, ExternType, NamedIndex, TypeSyntax } from '../binary/syntax.js';
import type { PlanBuilder } from './builder.js';
import { defineCanon, defineResource } from './canon.js';
import { defineCoreType, instantiateModule, moduleFits } from './core.js';
import { checkMember, TypeVisibility } from './extern-rules.js';
import type { Closure, ExternItem, Item, TypeItem } from './items.js';
import { Scope } from './scope.js';
import { sameFunctionType, sameValueType } from './type-equality.js';
import { defineFunctionType, defineValueType } from './value-types.js';

/*
 * Evaluates a component's definitions in order, as an instantiation would, but writes down each step in a plan
 * instead of taking it. A nested component is evaluated once for each instantiation, so each has its own resources.
 *
 * The same evaluation validates. Without arguments, a component or a type makes up a placeholder for each import, with
 * resources that equal no other. The placeholders of the outermost component are what the host must provide.
 */

type Externs = ReadonlyMap<string, ExternItem>;

interface Bindings {
  /** What the imports are given. Without it, they are placeholders. */
  readonly imports?: Externs;
  /** What the exports that a type declares are matched against. Without it, they are placeholders. */
  readonly exports?: Externs | undefined;
  /** The component instance that instantiates this one. */
  readonly parent?: number;
  /** The imported interface that placeholders belong to. Only an instance type has one. */
  readonly interfaceName?: string;
}

export function evaluate(closure: Closure, plan: PlanBuilder, bindings: Bindings = {}): Scope {
  const { budget } = plan;
  const owner = closure.isComponent ? plan.addComponentInstance(bindings.parent ?? -1) : -1;
  const scope = new Scope(closure, plan, owner);
  const from = bindings.interfaceName ?? '';
  // The rule is about a component's own view of its types, so it is checked where no arguments replace them.
  const visibility =
    bindings.imports || bindings.interfaceName !== undefined ? undefined : new TypeVisibility(budget);

  const bind = (name: string, type: ExternType, given: Externs | undefined) => {
    if (!given) return placeholder(scope, type, from, name);
    const item = given.get(name);
    if (!item) throw invalid(`nothing is given for ${quote(name)}`);
    return match(scope, type, item, name);
  };
  const publish = (direction: 'import' | 'export', name: string, item: ExternItem) => {
    const externs = direction === 'import' ? scope.imports : scope.exports;
    checkMember(name, item, externs);
    visibility?.check(direction, name, item);
    externs.set(name, item);
    return item;
  };
  const step = (definition: Definition): Item => {
    switch (definition.kind) {
      case 'import':
        return publish('import', definition.name, bind(definition.name, definition.type, bindings.imports));
      case 'export declaration':
        return publish('export', definition.name, bind(definition.name, definition.type, bindings.exports));
      case 'export': {
        const { name, sort, index, ascribed } = definition;
        const item = scope.get(sort, index);
        // The copy is a new name for a type, which `TypeVisibility` tells from the old one.
        return publish('export', name, { ...(ascribed ? match(scope, ascribed, item, name) : item) });
      }
      default:
        return define(scope, definition);
    }
  };

  budget.countDefinitions(1 + closure.definitions.length);
  budget.nested(() => {
    for (const definition of closure.definitions) scope.add(step(definition));
  });
  return scope;
}

type InnerDefinition = Exclude<Definition, { kind: 'import' | 'export declaration' | 'export' }>;

function define(scope: Scope, definition: InnerDefinition): Item {
  switch (definition.kind) {
    case 'core module':
      return { sort: 'core module', type: definition.module.type, module: definition.module };
    case 'core type':
      return defineCoreType(scope, definition.type);
    case 'core instantiate':
      return instantiateModule(scope, scope.get('core module', definition.module), definition.args);
    case 'core inline instance': {
      scope.plan.budget.countParts(2 * definition.exports.length);
      const exports = new Map(
        definition.exports.map(({ name, sort, index }) => [name, scope.get(sort, index)]),
      );
      return { sort: 'core instance', exported: (name) => exports.get(name) };
    }
    case 'component': {
      const closure = { definitions: definition.definitions, outer: scope, isComponent: true };
      validateOnce(scope, closure, {});
      return { sort: 'component', closure };
    }
    case 'instantiate': {
      const { closure } = scope.get('component', definition.component);
      const imports = collect(scope, definition.args);
      return {
        sort: 'instance',
        exports: evaluate(closure, scope.plan, { imports, parent: scope.owner }).exports,
      };
    }
    case 'inline instance': {
      const exports = new Map<string, ExternItem>();
      for (const [name, item] of collect(scope, definition.exports)) {
        checkMember(name, item, exports);
        exports.set(name, item);
      }
      return { sort: 'instance', exports };
    }
    case 'type':
      return defineType(scope, definition.type);
    case 'export alias':
    case 'core export alias':
    case 'outer alias':
      return scope.resolveAlias(definition);
    default:
      return defineCanon(scope, definition);
  }
}

function collect(scope: Scope, entries: readonly NamedIndex<ExternSort>[]): Externs {
  scope.plan.budget.countDefinitions(entries.length);
  return new Map(entries.map(({ name, sort, index }) => [name, scope.get(sort, index)]));
}

/** Validates a nested component or type where it is defined, since nothing may ever use it. */
function validateOnce({ plan }: Scope, closure: Closure, bindings: Bindings) {
  const outcome = plan.validated.get(closure.definitions) ?? {
    usesResources: evaluate(closure, plan.scratch(), bindings).usesOuterResources,
  };
  plan.validated.set(closure.definitions, outcome);
  return outcome;
}

function defineType(scope: Scope, syntax: TypeSyntax): TypeItem {
  switch (syntax.kind) {
    case 'resource':
      return defineResource(scope, syntax.destructor);
    case 'func':
      return defineFunctionType(scope, syntax);
    case 'instance':
    case 'component': {
      const closure = { definitions: syntax.declarations, outer: scope, isComponent: false };
      const outcome = validateOnce(scope, closure, syntax.kind === 'instance' ? { interfaceName: '' } : {});
      return { sort: 'type', kind: syntax.kind, closure, ...outcome };
    }
    default:
      return defineValueType(scope, syntax);
  }
}

function moduleTypeAt(scope: Scope, index: number) {
  const item = scope.get('core type', index);
  if (item.kind !== 'module') throw invalid(`core type ${index} is not a module type`);
  return item.type;
}

/** Makes up an item of the type `wanted`, as the import `name` of the interface `from`. */
function placeholder(scope: Scope, wanted: ExternType, from: string, name: string): ExternItem {
  const { plan } = scope;
  if (wanted.index === undefined) {
    const resource = plan.addResource({ kind: 'imported', from, name });
    return { sort: 'type', kind: 'resource', resource, usesResources: true };
  }
  const { sort } = wanted;
  switch (sort) {
    case 'type':
      return { ...scope.get('type', wanted.index) };
    case 'func': {
      const type = scope.type('func', wanted.index);
      const index = plan.importedFunctions.push({ from, name, type: type.type }) - 1;
      return { sort, type, func: { kind: 'imported', type: type.type, index } };
    }
    case 'instance': {
      const { closure } = scope.type('instance', wanted.index);
      return { sort, exports: evaluate(closure, plan, { interfaceName: innerName(from, name) }).exports };
    }
    case 'component':
      return { sort, closure: scope.type('component', wanted.index).closure };
    case 'core module':
      return { sort, type: moduleTypeAt(scope, wanted.index), module: undefined };
  }
}

/** The name of the interface `name` within the interface `outer`, which is '' for the world itself. */
export const innerName = (outer: string, name: string) => (outer ? `${outer}/${name}` : name);

/** Checks that `given` has the type `wanted`, and returns it as that type shows it. */
function match(scope: Scope, wanted: ExternType, given: ExternItem, name: string): ExternItem {
  const { plan } = scope;
  const mismatch = () =>
    invalid(`the ${given.sort} given for ${quote(name)} does not have the declared type`);
  if (given.sort !== wanted.sort) throw mismatch();
  if (wanted.index === undefined) {
    if (given.sort !== 'type' || given.kind !== 'resource') throw mismatch();
    return given;
  }
  switch (given.sort) {
    case 'type':
      if (!sameType(plan, given, scope.get('type', wanted.index))) throw mismatch();
      return given;
    case 'func': {
      const type = scope.type('func', wanted.index);
      if (!sameType(plan, given.type, type)) throw mismatch();
      return { sort: 'func', type, func: { ...given.func, type: type.type } };
    }
    case 'instance': {
      const { closure } = scope.type('instance', wanted.index);
      const { exports } = evaluate(closure, plan, { exports: given.exports, interfaceName: name });
      return { sort: 'instance', exports };
    }
    case 'component':
      checkSubtype(plan, given.closure, scope.type('component', wanted.index).closure);
      return given;
    case 'core module': {
      const type = moduleTypeAt(scope, wanted.index);
      if (!moduleFits(given.type, type, plan.budget)) throw mismatch();
      return { ...given, type };
    }
  }
}

/** Throws unless `given` can be instantiated with the imports of `wanted`, and then has the exports of `wanted`. */
function checkSubtype(plan: PlanBuilder, given: Closure, wanted: Closure): void {
  const scratch = plan.scratch();
  plan.budget.nested(() => {
    const { imports } = evaluate(wanted, scratch, { interfaceName: '' });
    const { exports } = evaluate(given, scratch, { imports });
    evaluate(wanted, scratch, { imports, exports });
  });
}

function sameType(plan: PlanBuilder, a: TypeItem, b: TypeItem): boolean {
  if ('size' in a) plan.budget.countParts(a.size);
  if (a.kind === 'value') return b.kind === 'value' && sameValueType(a.type, b.type);
  if (a.kind === 'func') return b.kind === 'func' && sameFunctionType(a.type, b.type);
  if (a.kind === 'resource') return b.kind === 'resource' && a.resource === b.resource;
  if (b.kind !== a.kind) return false;
  checkSubtype(plan, a.closure, b.closure);
  checkSubtype(plan, b.closure, a.closure);
  return true;
}
