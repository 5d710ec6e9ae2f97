/* Builds `exports` for guests whose functions are grouped, so that `exports.api.addItem` calls `api.addItem`. */

type Bind = (name: string) => (...args: never[]) => unknown;

/** `exports` for a known module. Each path lists the properties that lead to one function. */
export function nestExports(paths: readonly (readonly string[])[], bind: Bind): object {
  const root: Record<string, unknown> = Object.create(null);
  // A function can have members, as a resource's constructor does, so it must be in place before them.
  for (const path of paths.toSorted((first, second) => first.length - second.length)) {
    let holder = root;
    for (const [depth, key] of path.entries()) {
      const isLast = depth === path.length - 1;
      if (isLast || !Object.prototype.propertyIsEnumerable.call(holder, key)) {
        const value = isLast ? bind(path.join('.')) : Object.create(null);
        // An assignment could not replace a function's own `name` or `length`.
        Object.defineProperty(holder, key, { value, enumerable: true, writable: true, configurable: true });
      }
      holder = holder[key] as Record<string, unknown>;
    }
  }
  return root;
}

/** These would make a function look like a promise, or start a call when it is written as JSON. */
const NEVER_MEMBERS = new Set(['then', 'toJSON']);

/** Of a function's own properties, these are likely names of a resource's methods, and of little use otherwise. */
const LIKELY_MEMBERS = new Set(['name', 'length']);

/**
 * An export of a module that is not known. It can be called, and each of its properties is the export with the longer,
 * dotted name. What all functions have, such as `call`, `apply` and `bind`, keeps its meaning.
 */
export function bindWithMembers(name: string, bind: Bind, isMember = false): ReturnType<Bind> {
  return new Proxy(bind(name), {
    get(func, key) {
      const isOrdinary =
        typeof key !== 'string' ||
        NEVER_MEMBERS.has(key) ||
        (key in func && !(isMember && LIKELY_MEMBERS.has(key)));
      return isOrdinary ? Reflect.get(func, key) : bindWithMembers(`${name}.${key}`, bind, true);
    },
  });
}
