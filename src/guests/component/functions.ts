import { dropFunctionName, functionPaths, shortInterfaceName, withoutVersion } from './names.js';
import type { ComponentFunction, ComponentPlan, ImportedFunction, Resource, WitInterface } from './plan.js';
import type { FunctionType } from './types.js';

/*
 * Numbers the functions that cross between a component and its host, in the same way for both threads. Journals
 * store these numbers, so the order of the lists is a stored format.
 */

/** A function that the host can call. Its position in `exportedFunctions` is the index of its command. */
export interface ExportedFunction {
  /** Each list of properties that leads to it from `exports`, with the shortest spelling first. */
  readonly paths: readonly (readonly string[])[];
  readonly type: FunctionType;
  readonly target: ComponentFunction | { readonly kind: 'drop'; readonly resource: number };
}

/** A function that the component can call. */
export interface HostFunctionEntry extends ImportedFunction {
  /** The index with which the worker raises it. The indices below the first of these belong to the trampolines. */
  readonly index: number;
  /** If the function is a destructor, the index of its resource type. */
  readonly drops: number | undefined;
}

const dropType = (resource: number): FunctionType => ({
  params: [{ name: 'self', type: { kind: 'own', resource } }],
  result: undefined,
});

/** Gives the properties that lead to each function of an interface, and to the destructor of each of its resources. */
const pathsWithin = ({ functions, resources }: WitInterface) =>
  functionPaths([
    ...functions.map(({ name }) => name),
    ...resources.map(({ name }) => dropFunctionName(name)),
  ]);

/** Gives the name under which the user answers an imported function, such as `Ledger.append`. */
export function importNames({ imports }: ComponentPlan): (func: ImportedFunction) => string {
  const paths = new Map(imports.map((each) => [each.name, pathsWithin(each)]));
  return ({ from, name }) => (paths.get(from) ?? functionPaths([]))(name).join('.');
}

/** Gives the names of each exported interface: its full name, and the shorter ones that nothing else claims. */
export function interfaceNames(exports: readonly WitInterface[]): (name: string) => string[] {
  const spellings = (name: string) => [...new Set([shortInterfaceName(name), withoutVersion(name), name])];
  const claims = new Map<string, number>();
  const ownNames = (world: WitInterface) => {
    const pathOf = pathsWithin(world);
    return world.functions.map(({ name }) => pathOf(name).join('.'));
  };
  for (const exported of exports) {
    const claimed = exported.name === '' ? ownNames(exported) : spellings(exported.name);
    for (const each of claimed) claims.set(each, (claims.get(each) ?? 0) + 1);
  }
  return (name) => spellings(name).filter((each) => each === name || claims.get(each) === 1);
}

/** All that the host can call: the exported functions, and a `$drop` for each exported resource type. */
export function exportedFunctions({ exports }: ComponentPlan): ExportedFunction[] {
  const namesOf = interfaceNames(exports);
  return exports.flatMap((exported) => {
    const { name: from, functions, resources } = exported;
    const pathOf = pathsWithin(exported);
    const prefixes = from === '' ? [[]] : namesOf(from).map((name) => [name]);
    const pathsOf = (name: string) => prefixes.map((prefix) => [...prefix, ...pathOf(name)]);
    return [
      ...functions.map(({ name, func }) => ({ paths: pathsOf(name), type: func.type, target: func })),
      ...resources.map(({ name, resource }) => ({
        paths: pathsOf(dropFunctionName(name)),
        type: dropType(resource),
        target: { kind: 'drop' as const, resource },
      })),
    ];
  });
}

/** All that the component can call: `plan.importedFunctions`, and then a destructor for each imported resource type. */
export function hostFunctions(plan: ComponentPlan): HostFunctionEntry[] {
  const destructors = plan.resources.flatMap((resource, drops) =>
    resource.kind === 'imported'
      ? [{ from: resource.from, name: dropFunctionName(resource.name), type: dropType(drops), drops }]
      : [],
  );
  return [...plan.importedFunctions.map((func) => ({ ...func, drops: undefined })), ...destructors].map(
    (func, position) => ({ ...func, index: plan.trampolines.length + position }),
  );
}

/** Whether an interface belongs to the packages of WASI 0.2 that are answered in the actor's thread. */
export const isBuiltinInterface = (name: string): boolean =>
  /^wasi:(cli|clocks|filesystem|http|io|random|sockets)\//.test(name);

/**
 * Whether the user's imports implement a resource type. Such a resource is the data that its constructor gave. Any
 * other resource stays in the actor's thread, and the user has only a handle to it.
 */
export const isUserResource = (resource: Resource): boolean =>
  resource.kind === 'imported' && (resource.withoutWasi || !isBuiltinInterface(resource.from));

/** The plan for an actor that does not have the built-in WASI. */
export const withoutWasi = (plan: ComponentPlan): ComponentPlan => ({
  ...plan,
  resources: plan.resources.map((each) => (each.kind === 'imported' ? { ...each, withoutWasi: true } : each)),
});
