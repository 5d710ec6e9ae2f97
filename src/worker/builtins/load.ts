import type { BuiltinName } from '../../protocol/builtins.js';
import type { BuiltinFactory } from './builtin.js';

export type Factories = readonly (readonly [BuiltinName, BuiltinFactory])[];

/** Each is the default export of its folder, loaded only into the threads that need it. */
export function loadBuiltins(names: readonly BuiltinName[]): Promise<Factories> {
  return Promise.all(
    names.map(async (name) => {
      const loaded: { default: BuiltinFactory } = await import(`./${name}/index.js`);
      return [name, loaded.default] as const;
    }),
  );
}
