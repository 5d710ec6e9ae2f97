import type { GuestInstance } from './instance.js';

const constructed = new WeakSet<GuestInstance>();

/** Runs a module's static constructors, once, however many built-ins ask. */
export function runConstructors(guest: GuestInstance): void {
  if (constructed.has(guest)) return;
  constructed.add(guest);
  // The entry points of a C library's start-up code run the constructors themselves.
  const startRunsThem = [...guest.builtins.values()].some((builtin) => builtin.startRunsConstructors);
  const entries = startRunsThem ? ['_initialize', '_start'] : ['_initialize'];
  const own = guest.find('function', ...entries) !== undefined;
  for (const name of own ? ['__post_instantiate'] : ['__post_instantiate', '__wasm_call_ctors']) {
    const func = guest.find('function', name);
    if (func !== undefined) guest.invoke(guest.func(func), []);
  }
}
