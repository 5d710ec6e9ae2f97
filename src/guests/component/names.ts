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

/** One property on the way to a function: its name in WIT, and its usual spelling in JavaScript. */
type Step = readonly [name: string, spelled: string];

function stepsOf(name: string): Step[] {
  const [, role, resource, member] = /^\[([a-z-]+)\]([^.]+)(?:\.(.+))?$/.exec(name) ?? [];
  if (resource === undefined) return [[name, camelCase(name)]];
  const first: Step = [resource, pascalCase(resource)];
  if (role === 'resource-drop') return [first, ['$drop', '$drop']];
  return member === undefined ? [first] : [first, [member, camelCase(member)]];
}

/**
 * Gives the properties that lead to each function of one interface. `[constructor]counter` gives `['Counter']`,
 * `[method]counter.add` gives `['Counter', 'add']`, and `[resource-drop]counter` gives `['Counter', '$drop']`.
 * Names that would collide, as `sha-1` and `sha1` do, stay as they are.
 */
export function functionPaths(names: readonly string[]): (name: string) => string[] {
  const placeOf = (steps: readonly Step[], spelled: string, at: number) =>
    at === 0 ? spelled : `${steps[0]?.[0]}.${spelled}`;
  const claimants = new Map<string, string>();
  const collisions = new Set<string>();
  for (const steps of names.map(stepsOf))
    for (const [at, [name, spelled]] of steps.entries()) {
      const place = placeOf(steps, spelled, at);
      if ((claimants.get(place) ?? name) !== name) collisions.add(place);
      claimants.set(place, name);
    }
  return (func) =>
    stepsOf(func).map(([name, spelled], at, steps) =>
      collisions.has(placeOf(steps, spelled, at)) ? name : spelled,
    );
}
