import { emscripten } from './emscripten/kind.js';
import type { GuestKind } from './kind.js';
import { libc } from './libc/kind.js';
import { porffor } from './porffor/kind.js';
import { wasi } from './wasi/kind.js';

/** Every kind of guest, in the order in which their built-ins are asked for an import. See `kind.ts`. */
const REGISTRY = [wasi, emscripten, libc, porffor] as const;

export type BuiltinName = (typeof REGISTRY)[number]['name'];

/** The import modules that the option `builtins` may name, each in place of the built-in that answers it. */
export type AddedModule = NonNullable<(typeof REGISTRY)[number]['addedModules']>[number];

export const KINDS: readonly GuestKind<BuiltinName, AddedModule>[] = REGISTRY;
