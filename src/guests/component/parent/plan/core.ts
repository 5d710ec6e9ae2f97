import type { Signature, SizeLimits } from '../../../../protocol/layout.js';
import { importKey } from '../binary/core-types.js';
import { invalid } from '../binary/errors.js';
import type { WorkBudget } from '../binary/limits.js';
import { quote } from '../binary/names.js';
import type { CoreExternType, CoreTypeSyntax, ModuleType } from '../binary/syntax.js';
import type { CoreInstanceItem, CoreTypeItem, ModuleItem } from './items.js';
import type { Scope } from './scope.js';

/* The core side of a component: core types, and the instantiation of core modules. */

export const signatureText = ({ params, results }: Signature) =>
  `(${params.join(', ')}) -> (${results.join(', ')})`;

const limitsFit = (given: SizeLimits, wanted: SizeLimits) =>
  given.is64 === wanted.is64 &&
  given.min >= wanted.min &&
  (wanted.max === undefined || (given.max !== undefined && given.max <= wanted.max));

/** True if a core item of the type `given` can satisfy an import of the type `wanted`. */
function fits(given: CoreExternType, wanted: CoreExternType, budget: WorkBudget): boolean {
  if (given.sort !== wanted.sort) return false;
  switch (wanted.sort) {
    case 'core func':
    case 'core tag':
      budget.countParts(wanted.type.params.length + wanted.type.results.length);
      return signatureText((given as typeof wanted).type) === signatureText(wanted.type);
    case 'core global': {
      const { type, mutable } = (given as typeof wanted).type;
      return type === wanted.type.type && mutable === wanted.type.mutable;
    }
    case 'core table': {
      const table = (given as typeof wanted).type;
      return table.element === wanted.type.element && limitsFit(table, wanted.type);
    }
    case 'core memory': {
      const memory = (given as typeof wanted).type;
      return memory.shared === wanted.type.shared && limitsFit(memory, wanted.type);
    }
  }
}

/** True if a module of the type `given` needs no more, and offers no less, than the type `wanted` says. */
export function moduleFits(given: ModuleType, wanted: ModuleType, budget: WorkBudget): boolean {
  budget.countDefinitions(given.imports.length + wanted.imports.length + wanted.exports.size);
  for (const { module, name } of [...given.imports, ...wanted.imports]) {
    budget.countName(module + name);
  }
  for (const name of wanted.exports.keys()) budget.countName(name);
  const offered = new Map(wanted.imports.map((entry) => [importKey(entry), entry.type]));
  const isMet = (offer: CoreExternType | undefined, need: CoreExternType) =>
    offer !== undefined && fits(offer, need, budget);
  return (
    given.imports.every((entry) => isMet(offered.get(importKey(entry)), entry.type)) &&
    [...wanted.exports].every(([name, type]) => isMet(given.exports.get(name), type))
  );
}

export function defineCoreType(scope: Scope, syntax: CoreTypeSyntax): CoreTypeItem {
  if (syntax.kind === 'func') return { sort: 'core type', ...syntax };
  scope.plan.budget.countDefinitions(syntax.declarations.length);
  const signatures: Signature[] = [];
  const signatureAt = (count: number, index: number): Signature => {
    const outer = count > 0 ? scope.outer('core type', count - 1, index) : undefined;
    const signature = outer ? outer.kind === 'func' && outer.signature : signatures[index];
    if (!signature) throw invalid(`core type ${index} is not a function type`);
    return signature;
  };
  const resolve = (extern: CoreExternType<number>): CoreExternType =>
    extern.sort === 'core table' || extern.sort === 'core memory' || extern.sort === 'core global'
      ? extern
      : { sort: extern.sort, type: signatureAt(0, extern.type) };

  const imports: ModuleType['imports'][number][] = [];
  const exports = new Map<string, CoreExternType>();
  for (const entry of syntax.declarations) {
    if (entry.kind === 'type') signatures.push(entry.signature);
    else if (entry.kind === 'outer alias') signatures.push(signatureAt(entry.count, entry.index));
    else if (entry.kind === 'import') imports.push({ ...entry, type: resolve(entry.type) });
    else exports.set(entry.name, resolve(entry.type));
  }
  return { sort: 'core type', kind: 'module', type: { imports, exports } };
}

export function instantiateModule(
  scope: Scope,
  { type, module }: ModuleItem,
  args: ReadonlyMap<string, number>,
): CoreInstanceItem {
  const { budget } = scope.plan;
  const declaredImports = (module?.type ?? type).imports;
  budget.countParts(args.size + 2 * declaredImports.length);
  const instances = new Map([...args].map(([name, index]) => [name, scope.get('core instance', index)]));
  const imports = declaredImports.map((wanted) => {
    budget.countName(wanted.module + wanted.name);
    const given = instances.get(wanted.module)?.exported(wanted.name);
    if (given && fits(given, wanted.type, budget)) return given.item;
    const problem = given ? 'has the wrong type' : 'is missing';
    throw invalid(`the import ${quote(`${wanted.module}.${wanted.name}`)} of a core module ${problem}`);
  });
  const instance = scope.plan.addCoreInstance(module, imports);
  return {
    sort: 'core instance',
    exported(name) {
      const exported = type.exports.get(name);
      return exported && { ...exported, item: { instance, name } };
    },
  };
}
