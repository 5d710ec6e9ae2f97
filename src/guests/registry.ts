import type { Layout } from '../protocol/layout.js';
import { component } from './component/kind.js';
import { emscripten } from './emscripten/kind.js';
import { extism } from './extism/kind.js';
import type { GuestKind } from './kind.js';
import { libc } from './libc/kind.js';
import { porffor } from './porffor/kind.js';
import { script } from './script/kind.js';
import { wasi } from './wasi/kind.js';

/** Every kind of guest, in the order in which their built-ins are asked for an import. See `kind.ts`. */
const REGISTRY = [wasi, emscripten, libc, porffor, script, extism, component] as const;

const namesOf = <Kinds extends readonly GuestKind<string, string>[]>(kinds: Kinds) =>
  kinds.map(({ name }) => name) as { [Index in keyof Kinds]: Kinds[Index]['name'] };

/** The kinds' names. Its type is a tuple of literals, which keeps `GuestKind` out of the public declarations. */
export const BUILTINS = namesOf(REGISTRY);

export type BuiltinName = (typeof BUILTINS)[number];

/** The import modules that the option `builtins` may name, each in place of the built-in that answers it. */
export const ADDED_MODULES = REGISTRY.flatMap(({ addedModules = [] }) => addedModules);

export type AddedModule = (typeof ADDED_MODULES)[number];

export const KINDS: readonly GuestKind<BuiltinName, AddedModule>[] = REGISTRY;

/** The kind that owns a module, if one does. */
export const ownerOf = (layout: Layout): GuestKind<BuiltinName, AddedModule> | undefined =>
  // The names of a linked program's imports are no sign of any other kind.
  KINDS.find((kind) => (!layout.linked || kind.holdsModules) && kind.owns?.(layout));

/** The kind in whose format a binary holds several core modules, if it is no core module itself. */
export const kindHolding = (bytes: Uint8Array): GuestKind<BuiltinName, AddedModule> | undefined =>
  KINDS.find((kind) => kind.holdsModules?.(bytes));
