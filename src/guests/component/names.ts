/* How the names in a component are spelled in JavaScript. The spelling is the same as in jco's bindings. */

const capitalize = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1).toLowerCase();

/** `add-item` gives `AddItem`. */
export const pascalCase = (name: string): string => name.split('-').map(capitalize).join('');

/** `add-item` gives `addItem`, and `get-URL` gives `getUrl`. */
export function camelCase(name: string): string {
  const pascal = pascalCase(name);
  return pascal.charAt(0).toLowerCase() + pascal.slice(1);
}

/** The properties for a record's fields or for flags. Names that would collide, as `a-1` and `a1` do, stay as they are. */
export function propertyNames(names: readonly string[]): string[] {
  const spelled = names.map(camelCase);
  const counts = new Map<string, number>();
  for (const name of spelled) counts.set(name, (counts.get(name) ?? 0) + 1);
  return spelled.map((name, at) => (counts.get(name) === 1 ? name : (names[at] as string)));
}

/** `demo:shop/api@1.0.0` gives `demo:shop/api`. */
export const withoutVersion = (name: string): string => name.split('@', 1)[0] as string;

/** `demo:shop/order-api@1.0.0` gives `orderApi`. */
export const shortInterfaceName = (name: string): string =>
  camelCase(withoutVersion(name).split(/[/:]/).at(-1) as string);

/** The name under which a resource's destructor goes among the functions of its interface. */
export const dropFunctionName = (resource: string): string => `[resource-drop]${resource}`;

/**
 * The properties that lead to a function within its interface. `[constructor]counter` gives `['Counter']`,
 * `[method]counter.add` gives `['Counter', 'add']`, and `[resource-drop]counter` gives `['Counter', '$drop']`.
 */
export function functionPath(name: string): string[] {
  const [, role, resource, member] = /^\[([a-z-]+)\]([^.]+)(?:\.(.+))?$/.exec(name) ?? [];
  if (resource === undefined) return [camelCase(name)];
  if (role === 'resource-drop') return [pascalCase(resource), '$drop'];
  return member === undefined ? [pascalCase(resource)] : [pascalCase(resource), camelCase(member)];
}
