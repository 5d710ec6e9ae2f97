import { ActorError, messageOf, show } from '../../protocol/errors.js';

/**
 * The most values in one JSON argument. Objects that share their parts can expand to far more text than they
 * take memory.
 */
const MAX_VALUES = 2 ** 22;

function isJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean';
  return (
    value === null || Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]'
  );
}

/** The path from `root` to the member `key` of `holder`, such as `items[2].price`. */
function pathTo(root: unknown, holder: unknown, key: string): string {
  const step = (path: string, from: unknown, name: string) =>
    Array.isArray(from) ? `${path}[${name}]` : path ? `${path}.${name}` : name;
  const paths = new Map<unknown, string>([[root, '']]);
  // A map's iterator also visits the entries that are added on the way.
  for (const [object, path] of paths) {
    if (object === holder) return step(path, holder, key);
    for (const [name, value] of Object.entries(object as object))
      if (typeof value === 'object' && isJson(value) && value && !paths.has(value))
        paths.set(value, step(path, object, name));
  }
  // The holder came from a `toJSON` method.
  return key;
}

/** `JSON.stringify`, but it throws for what that would drop or change. An undefined property is left out. */
export function toJsonText(root: unknown): string {
  let count = 0;
  return JSON.stringify(root, function (this: unknown, key, value: unknown) {
    const isRoot = count++ === 0;
    if (count > MAX_VALUES) throw new RangeError(`it has more than ${MAX_VALUES} values`);
    if (isJson(value) || (value === undefined && !isRoot && !Array.isArray(this))) return value;
    throw new TypeError(`${isRoot ? 'it' : `its ${show(pathTo(root, this, key))}`} is ${show(value)}`);
  });
}

export function parseJsonResult(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new ActorError('invalid_args', `The function ran, but gave no JSON: ${messageOf(cause)}`, {
      cause,
    });
  }
}
