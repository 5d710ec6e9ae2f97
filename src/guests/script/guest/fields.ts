import { actor, hasObject } from './actor.js';

/* Shows the actor's fields as data. Unlike an upgrade, this never refuses a value, and runs no getter. */

const { getOwnPropertyDescriptor, keys, defineProperty } = Object;

/** Copies the data properties of `from`. Functions are code, and are left out. */
function copyProperties(from: object, to: object, copies: Map<object, unknown>): object {
  for (const name of keys(from)) {
    const property = getOwnPropertyDescriptor(from, name) as PropertyDescriptor;
    if (!('value' in property) || typeof property.value === 'function') continue;
    defineProperty(to, name, { value: asData(property.value, copies), enumerable: true, writable: true });
  }
  return to;
}

function asData(value: unknown, copies: Map<object, unknown>): unknown {
  if (typeof value === 'function') return '[function]';
  if (typeof value === 'symbol') return value.toString();
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value);
  if (value instanceof Date || value instanceof ArrayBuffer || ArrayBuffer.isView(value)) return value;
  if (value instanceof Error || value instanceof RegExp) return `${value}`;
  const copy =
    value instanceof Map ? new Map() : value instanceof Set ? new Set() : Array.isArray(value) ? [] : {};
  copies.set(value, copy);
  if (copy instanceof Map)
    for (const [key, item] of value as Map<unknown, unknown>)
      copy.set(asData(key, copies), asData(item, copies));
  else if (copy instanceof Set) for (const item of value as Set<unknown>) copy.add(asData(item, copies));
  else if (Array.isArray(copy)) for (const item of value as unknown[]) copy.push(asData(item, copies));
  else copyProperties(value, copy, copies);
  return copy;
}

/** Gives the fields, or else a clause that says why there are none. */
export function readFields(): object | string {
  if (!hasObject())
    return 'it exports functions, and not a class or an object. Module variables cannot be read';
  const fields = {};
  return copyProperties(actor, fields, new Map([[actor, fields]]));
}
