import type { AnyNode } from 'acorn';
import { descendantsOf } from './module.js';

/*
 * The web globals load on first use. If that happens in a call, each actor stores its own copy of them, which takes
 * hundreds of kilobytes. So a bundle first touches those that it names. They then belong to the result of the
 * top-level code, which actors share.
 */

/** The globals that load on first use. */
const LAZY_GLOBALS = [
  ...['fetch', 'Headers', 'Request', 'Response'],
  ...['console', 'crypto', 'structuredClone', 'TextEncoder', 'TextDecoder', 'URL', 'URLSearchParams'],
  ...['setTimeout', 'setInterval', 'clearTimeout', 'clearInterval'],
  ...['AbortController', 'AbortSignal', 'Event', 'EventTarget'],
];

/** The globals that other globals use. */
const DEPENDENCIES: Record<string, string[]> = {
  fetch: ['URL', 'AbortController', 'setTimeout'],
  Request: ['URL', 'AbortController'],
  AbortSignal: ['setTimeout'],
};

/** Statements that load the globals that a module names, as variables or as properties of `globalThis`. */
export function preloadGlobals(program: AnyNode): string {
  const named = new Set<string>();
  const propertyNames = new Set<AnyNode>();
  for (const node of descendantsOf(program)) {
    if (node.type === 'Identifier') {
      if (!propertyNames.delete(node)) named.add(node.name);
    } else if (node.type === 'MemberExpression' && !node.computed) {
      if (node.object.type !== 'Identifier' || node.object.name !== 'globalThis')
        propertyNames.add(node.property);
    } else if ('key' in node && 'computed' in node && !node.computed) propertyNames.add(node.key);
  }
  const used = LAZY_GLOBALS.filter((name) => named.has(name)).flatMap((name) => [
    name,
    ...(DEPENDENCIES[name] ?? []),
  ]);
  return [...new Set(used)].map((name) => `globalThis.${name};`).join(' ');
}
