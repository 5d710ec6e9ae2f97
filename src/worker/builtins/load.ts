import type { BuiltinName } from '../../protocol/builtins.js';
import type { BuiltinFactory } from './builtin.js';

export type Factories = readonly (readonly [BuiltinName, BuiltinFactory])[];

const LOADERS: Record<BuiltinName, () => Promise<{ default: BuiltinFactory }>> = {
  wasi: () => import('../../guests/wasi/worker/index.js'),
  emscripten: () => import('../../guests/emscripten/worker/index.js'),
  libc: () => import('../../guests/libc/worker/index.js'),
  porffor: () => import('../../guests/porffor/worker/index.js'),
};

/** Each is loaded only into the threads that need it. */
export function loadBuiltins(names: readonly BuiltinName[]): Promise<Factories> {
  return Promise.all(names.map(async (name) => [name, (await LOADERS[name]()).default] as const));
}
